name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - run: rustup toolchain install 1.95 --component clippy,rustfmt && rustup default 1.95
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - uses: actions/cache@v5
        with:
          path: |
            ~/.cache/conda-exec-ci/target
            ~/.cache/conda-exec-ci/real/small
          key: linux-${{ hashFiles('Cargo.lock') }}
      - run: .ci/run

  others:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v6
      - run: rustup default 1.95
      - run: cargo test --locked
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Install uv and rattler-build
        run: |
          tools=$RUNNER_TEMP/tools
          micromamba create --yes --no-rc --prefix "$tools" --channel conda-forge uv rattler-build
          printf '%s\n' "$tools/bin" "$tools/Library/bin" "$tools/Scripts" >> "$GITHUB_PATH"
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: 'cargo test --locked --test cli -- --ignored python:: recipes::'
