name: Set up conda-exec
description: Installs conda-exec, and keeps its environments from one run to the next

inputs:
  version:
    description: The release to install, such as 1.0.0, or `latest`. By default, the Action's own
  download-base:
    description: An address or folder with one release's archives and SHA256SUMS, in place of GitHub
  cache:
    description: "`false` to neither restore nor save the home"
    default: "true"
  cache-files:
    description: Patterns, one a line, of the files that say which tools run. A change to one starts a new home
    default: |
      **/*.lock
      .github/workflows/*

runs:
  using: composite
  steps:
    # Inputs travel in variables, so that no shell reads them as code.
    - shell: bash
      run: bash "$GITHUB_ACTION_PATH/setup.sh"
      env:
        SETUP_VERSION: ${{ inputs.version }}
        SETUP_BASE: ${{ inputs.download-base }}
        SETUP_CACHE: ${{ inputs.cache }}
        SETUP_REPOSITORY: ${{ github.action_repository }}
    - if: inputs.cache == 'true'
      uses: actions/cache@v5
      with:
        # Unlike inputs and outputs, a variable still has its value when a nested Action saves.
        path: ${{ env.CONDA_EXEC_HOME }}
        key: conda-exec-${{ runner.os }}-${{ runner.arch }}-${{ github.job }}-${{ hashFiles(inputs.cache-files) }}
