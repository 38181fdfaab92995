# What needs the internet, and so can break without a change of ours.
name: live

on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  channels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - run: rustup default 1.95
      - run: 'cargo test --locked --test cli -- --ignored live:: real::tools::'
        env:
          CONDA_EXEC_TEST_REAL: online

  conda:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: rustup default 1.95
      - run: python -m pip install -r packaging/tests/requirements.txt
      - run: python packaging/build.py binary --debug --out dist
      - name: Install the latest conda, with the wheel in its root
        run: |
          python -m pip install dist/*.whl
          root=$(conda-exec -c conda-forge --with pip --prepare conda)
          if [ "$RUNNER_OS" = Windows ]; then python=$root/python.exe; else python=$root/bin/python; fi
          "$python" -m pip install dist/*.whl
          echo "CONDA_EXEC_TEST_CONDA=$python" >> "$GITHUB_ENV"
      - run: '"$CONDA_EXEC_TEST_CONDA" -m conda exec -c ./tests/channel hello conda | grep "Hello, conda!"'
      - if: runner.os != 'Windows'
        run: |
          original=$(conda-exec -c conda-forge --with conda-exec --prepare conda)
          export CONDA_EXEC_TEST_DIST=dist CONDA_EXEC_TEST_ORIGINAL=$original/bin/python
          python -m pytest -rs packaging/tests/test_plugin.py
