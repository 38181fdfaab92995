#!/bin/sh
# Installs conda-exec on Linux or macOS, without root.
set -eu

usage() {
    cat <<'END'
Installs conda-exec. It takes no arguments, and reads two variables:
  CONDA_EXEC_DOWNLOAD_BASE  the address or folder that has the archives and SHA256SUMS
  CONDA_EXEC_INSTALL_DIR    where to install; ~/.local/bin by default
END
}

fail() {
    printf 'conda-exec installer: %s\n' "$1" >&2
    [ $# -lt 2 ] || printf '  hint: %s\n' "$2" >&2
    exit 1
}

has() {
    command -v "$1" >/dev/null 2>&1
}

subdir() {
    case "$(uname -s) $(uname -m)" in
    "Linux x86_64") echo linux-64 ;;
    "Linux aarch64" | "Linux arm64") echo linux-aarch64 ;;
    "Darwin arm64") echo osx-arm64 ;;
    "Darwin x86_64")
        # Under Rosetta, uname names the emulated processor.
        if [ "$(sysctl -n hw.optional.arm64 2>/dev/null)" = 1 ]; then echo osx-arm64; else echo osx-64; fi
        ;;
    MINGW* | MSYS* | CYGWIN*) fail "this installer is not for Windows" "use install.ps1" ;;
    *) fail "there is no binary for $(uname -s) on $(uname -m)" "build it with \`cargo install\`" ;;
    esac
}

# No message names the base, which may hold a password or a token.
fetch() {
    case $base in
    *://*)
        if has curl; then
            curl --fail --silent --show-error --location --globoff --output "$work/$1" --url "$base/$1"
        elif has wget; then
            wget -q -O "$work/$1" -- "$base/$1"
        else
            fail "neither curl nor wget is installed" "download the files, and set CONDA_EXEC_DOWNLOAD_BASE to their folder"
        fi
        ;;
    *) cat 2>/dev/null <"$base/$1" >"$work/$1" ;;
    esac || fail "cannot download $1" "check the connection, and CONDA_EXEC_DOWNLOAD_BASE if you set it"
}

check_hash() {
    expected=$(awk -v name="$1" '{ sub(/\r$/, ""); sub(/^(\*|\.\/)/, "", $2) } $2 == name { print tolower($1); exit }' <"$work/SHA256SUMS")
    [ -n "$expected" ] || fail "SHA256SUMS does not list $1"
    if has sha256sum; then
        actual=$(sha256sum <"$work/$1")
    elif has shasum; then
        actual=$(shasum -a 256 <"$work/$1")
    else
        fail "neither sha256sum nor shasum is installed, so the download cannot be checked"
    fi
    [ "${actual%% *}" = "$expected" ] ||
        fail "the SHA-256 of $1 is ${actual%% *}, not $expected" "the download was cut or changed; try again"
}

link_short_name() {
    if [ "$(readlink "$folder/ce" 2>/dev/null)" = conda-exec ]; then
        return
    elif [ -e "$folder/ce" ] || [ -L "$folder/ce" ] || has ce; then
        echo "The short name ce is taken, and was left alone."
    elif ln -s conda-exec "$folder/ce"; then
        echo "Its short name is ce."
    fi
}

advise_on_path() {
    found=$(command -v conda-exec || true)
    if [ -n "$found" ] && [ "$(cd -- "${found%/*}" 2>/dev/null && pwd -P)" = "$(cd "$folder" && pwd -P)" ]; then
        return
    fi
    [ -z "$found" ] || printf '%s comes first on PATH.\n' "$found"
    quoted=$(printf '%s' "$folder" | sed "s/'/'\\\\''/g")
    case ${SHELL:-} in
    */fish) line="fish_add_path '$quoted'" ;;
    *csh) line="setenv PATH '$quoted':\"\$PATH\"" ;;
    *) line="export PATH='$quoted':\"\$PATH\"" ;;
    esac
    printf "To put it on PATH, add this to your shell's start-up file:\n  %s\n" "$line"
}

main() {
    case ${1:-} in
    "") ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && exit 2 ;;
    esac
    # A release's copy of this file has its own address here.
    released_at=''
    base=${CONDA_EXEC_DOWNLOAD_BASE:-$released_at}
    [ -n "$base" ] || fail "this copy is not from a release, so it has no address to download from" \
        "set CONDA_EXEC_DOWNLOAD_BASE to the address or folder that has the archives and SHA256SUMS"
    base=${base%/}
    archive=conda-exec-$(subdir).tar.gz

    folder=${CONDA_EXEC_INSTALL_DIR:-${HOME:?is not set; set it or CONDA_EXEC_INSTALL_DIR}/.local/bin}
    case $folder in /*) ;; *) folder=$PWD/$folder ;; esac
    [ ! -d "$folder/conda-exec" ] || fail "$folder/conda-exec is a folder" "move it, or set CONDA_EXEC_INSTALL_DIR"
    # Beside the old binary, so that one rename replaces it, and because /tmp may not run programs.
    work=$(mkdir -p "$folder" && mktemp -d "$folder/.conda-exec.XXXXXX") ||
        fail "cannot write to $folder" "set CONDA_EXEC_INSTALL_DIR to a folder of yours"
    trap 'rm -rf "$work"' EXIT
    trap 'exit 1' HUP INT TERM

    fetch SHA256SUMS
    fetch "$archive"
    check_hash "$archive"
    (cd "$work" && tar -xzof "$archive") || fail "cannot unpack $archive"
    version=$("$work/conda-exec" --version) || fail "the binary in $archive does not run on this machine"
    mv -f "$work/conda-exec" "$folder/conda-exec"

    printf 'Installed %s in %s.\n' "$version" "$folder"
    link_short_name
    advise_on_path
}

# Last, so that a copy which is cut short on its way into `sh` does nothing.
main "$@"
