schema_version: 1

context:
  version: "1.0.0"

package:
  # `conda-exec` is the Python implementation.
  name: conda-exec-bin
  version: ${{ version }}

# A feedstock has the `url` and `sha256` of a release's source here.
source:
  path: ../..

build:
  number: 0
  # The plugin is plain Python, so one package for each platform serves every Python.
  python:
    version_independent: true
  script:
    - cargo-bundle-licenses --format yaml --output THIRDPARTY.yml
    - ${{ PYTHON }} -m pip install ./packaging --no-deps --no-build-isolation -vv

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ stdlib('c') }}
    - ${{ compiler('rust') }}
    - cargo-bundle-licenses
    - if: build_platform != target_platform
      then:
        - python
        - cross-python_${{ target_platform }}
        - maturin >=1.9,<2
  host:
    - python
    - pip
    - maturin >=1.9,<2
  run:
    - python >=3.8
  ignore_run_exports:
    from_package:
      - python
  run_constraints:
    # Both would provide `conda exec`.
    - conda-exec <0.0a0

tests:
  - script:
      - conda-exec --version
      - conda-exec --override-channels -c ./tests/channel hello
      - conda exec --override-channels -c ./tests/channel hello
    requirements:
      run:
        - conda
    files:
      source:
        - tests/channel/

about:
  summary: Run any conda package's command, or a PEP 723 script, without installing it
  license: BSD-3-Clause
  license_file:
    - LICENSE
    - THIRDPARTY.yml
