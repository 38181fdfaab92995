name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    strategy:
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: rustup default 1.95
      - run: python -m pip install -r packaging/tests/requirements.txt
      - run: python packaging/build.py binary --out dist
      - if: runner.os == 'Linux'
        run: |
          CONDA_EXEC_TEST_DIST=dist python -m pytest -rs packaging/tests
          tar -xzf dist/conda-exec-*.tar.gz -C "$RUNNER_TEMP" conda-exec
          CONDA_EXEC_TEST_BINARY=$RUNNER_TEMP/conda-exec cargo test --locked --test cli
      - run: cp -R dist trial && python packaging/build.py installers --out trial
      # This also fails if the tag is not the crate's version.
      - uses: ./packaging/action
        with:
          version: ${{ github.ref_name }}
          download-base: trial
          cache: "false"
      - run: conda-exec -c ./tests/channel hello
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.os }}
          path: dist

  conda:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: python -m pip install -r packaging/requirements.txt
      # A check of the recipe. conda-forge builds the packages that users get.
      - run: python packaging/build.py conda

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v7
        with:
          path: dist
          merge-multiple: true
      - run: >-
          python3 packaging/build.py installers --out dist
          --base "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/releases/download/$GITHUB_REF_NAME"
      - run: gh release create "$GITHUB_REF_NAME" --draft dist/*
        env:
          GH_TOKEN: ${{ github.token }}
