#!/usr/bin/env bash
# The Action's first step: installs a release, and tells later steps where it and its home are.
set -euo pipefail
packaging=$GITHUB_ACTION_PATH/..

fail() {
    echo "::error::conda-exec: $1"
    exit 1
}

[[ $SETUP_CACHE =~ ^(true|false)$ ]] || fail "cache must be true or false"
version=${SETUP_VERSION#v}
if [[ -z $version && -z $SETUP_BASE ]]; then
    version=$(sed -n '/^version = /{s/.*"\(.*\)".*/\1/p;q;}' "$packaging/../Cargo.toml")
fi
[[ $version =~ ^(latest|[0-9]+\.[0-9]+\.[0-9]+[0-9A-Za-z.+-]*)?$ ]] || fail "version must be like 1.0.0, or latest"

# A workflow that uses the Action by its path is in the Action's own repository.
releases=$GITHUB_SERVER_URL/${SETUP_REPOSITORY:-$GITHUB_REPOSITORY}/releases
if [[ $version == latest ]]; then base=$releases/latest/download; else base=$releases/download/v$version; fi
export CONDA_EXEC_DOWNLOAD_BASE=${SETUP_BASE:-$base} CONDA_EXEC_INSTALL_DIR=$RUNNER_TEMP/conda-exec/bin

# On PATH already, so that the installer gives no advice about it.
if [[ $RUNNER_OS == Windows ]]; then
    PATH=$(cygpath "$CONDA_EXEC_INSTALL_DIR"):$PATH
    powershell -NoProfile -ExecutionPolicy Bypass -File "$packaging/install.ps1"
else
    PATH=$CONDA_EXEC_INSTALL_DIR:$PATH
    sh "$packaging/install.sh"
fi

installed=$(conda-exec --version)
[[ $version =~ ^(latest)?$ || $installed == "conda-exec $version" ]] || fail "the download is $installed, not $version"

echo "$CONDA_EXEC_INSTALL_DIR" >>"$GITHUB_PATH"
if [[ -z ${CONDA_EXEC_HOME:-} ]]; then
    export CONDA_EXEC_HOME=$RUNNER_TEMP/conda-exec/home
    echo "CONDA_EXEC_HOME=$CONDA_EXEC_HOME" >>"$GITHUB_ENV"
fi

# Status 2 means that there is no project, or that this release has no such flag.
status=0
commands=$(conda-exec --which 2>"$RUNNER_TEMP/conda-exec/which.log") || status=$?
if ((status == 0)) && [[ -d $commands ]]; then
    echo "$commands" >>"$GITHUB_PATH"
elif ((status != 0 && status != 2)); then
    cat "$RUNNER_TEMP/conda-exec/which.log"
    echo "::warning::conda-exec: the project's tools are not on PATH"
fi
