name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        include:
          # An older Ubuntu, because a binary needs at least the glibc that it was built on.
          - { os: ubuntu-22.04, subdir: linux-64 }
          - { os: ubuntu-22.04-arm, subdir: linux-aarch64 }
          - { os: macos-latest, subdir: osx-arm64 }
          - { os: windows-latest, subdir: win-64 }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - run: rustup default 1.95
      - run: cargo install --locked --path . --root dist
      - run: dist/bin/conda-exec -c ./tests/channel hello
      - run: cp LICENSE dist/bin && tar -czf conda-exec-${{ matrix.subdir }}.tar.gz -C dist/bin .
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.subdir }}
          path: conda-exec-*.tar.gz

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: sha256sum ./*.tar.gz > SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --draft ./*.tar.gz SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
