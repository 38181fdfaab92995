#!/usr/bin/env python3
"""Builds what a release ships. Needs Python 3.11 and the packages of `requirements.txt`."""

import argparse
import hashlib
import io
import os
import platform
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
SUBDIRS = {
    ("linux", "x86_64"): "linux-64",
    ("linux", "aarch64"): "linux-aarch64",
    ("darwin", "x86_64"): "osx-64",
    ("darwin", "arm64"): "osx-arm64",
    ("win32", "AMD64"): "win-64",
}
# Only the last crate needs these, so the dependencies of an ordinary build are reused.
STATIC_GLIBC = ["-Ctarget-feature=+crt-static", "-Crelocation-model=static"]
# These names tell a generic function's instances apart, so that a hit's can be picked out.
QUICK_HITS = ["-Csymbol-mangling-version=v0", f"-Clink-arg=-T{HERE / 'hit_path.ld'}"]


def build_binary(out: Path, debug: bool) -> None:
    """This machine's wheel, and an archive of the same binary."""
    subdir = SUBDIRS.get((sys.platform, platform.machine()))
    if subdir is None:
        sys.exit(f"no release is built for {sys.platform} on {platform.machine()}; use `cargo install`")
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "maturin", "build", "--out", scratch]
        command += ["--profile", "dev", "--compression-level", "1"] if debug else ["--release"]
        variables = dict(os.environ)
        if subdir == "win-64":
            # A new Windows has no vcruntime140.dll.
            variables["CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_RUSTFLAGS"] = "-Ctarget-feature=+crt-static"
        elif subdir.startswith("linux"):
            check_glibc()
            variables["CONDA_EXEC_LINKS_STATICALLY"] = "1"
            command += [
                "--compatibility",
                "manylinux2014",
                "--",
                *STATIC_GLIBC,
                *([] if debug else QUICK_HITS),
            ]
        subprocess.run(command, cwd=HERE, env=variables, check=True)
        (wheel,) = Path(scratch).glob("*.whl")
        write_archive(wheel, out / f"conda-exec-{subdir}.tar.gz", level=1 if debug else 9)
        shutil.copy(wheel, out)


def check_glibc() -> None:
    name, version = platform.libc_ver()
    if name != "glibc" or [int(number) for number in version.split(".")[:2]] < [2, 34]:
        sys.exit("a static build needs glibc 2.34 or later, the first that resolves names without a library")


def write_archive(wheel: Path, path: Path, level: int) -> None:
    with zipfile.ZipFile(wheel) as contents:
        (script,) = (name for name in contents.namelist() if ".data/scripts/" in name)
        binary = contents.read(script)
    files = [(Path(script).name, binary, 0o755), ("LICENSE", (HERE.parent / "LICENSE").read_bytes(), 0o644)]
    with tarfile.open(path, "w:gz", compresslevel=level) as archive:
        for name, data, mode in files:
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode, entry.mtime = len(data), mode, int(wheel.stat().st_mtime)
            archive.addfile(entry, io.BytesIO(data))


def build_conda_package(out: Path, channels: list[str]) -> None:
    from rattler_build import JinjaConfig, Stage0Recipe, ToolConfiguration, VariantConfig
    from rattler_build.progress import SimpleProgressCallback

    with_tests = ToolConfiguration(test_strategy="native")
    variants = VariantConfig.from_file_with_context(HERE / "recipe/variants.yaml", JinjaConfig())
    with tempfile.TemporaryDirectory() as scratch:
        for variant in Stage0Recipe.from_file(HERE / "recipe/recipe.yaml").render(variants):
            result = variant.run_build(with_tests, scratch, channels, SimpleProgressCallback())
            for package in result.packages:
                shutil.copy(package, out)


def build_installers(out: Path, base: str | None) -> None:
    """The installers, which download from `base`, and the checksums of all that is in `out`."""
    if base is not None and not re.fullmatch(r"https?://[\w.:-]+(/[\w./+%~-]*)?", base, re.ASCII):
        sys.exit(
            "--base must be a plain http(s) address, without credentials: it is written into the installers"
        )
    for name in ("install.sh", "install.ps1"):
        text = (HERE / name).read_text()
        text, places = re.subn(r"(?im)^( *\$?released_?at ?= ?)''$", rf"\1'{base or ''}'", text)
        if places != 1:
            sys.exit(f"{name} has no line for the release's address")
        (out / name).write_text(text, newline="\n")
    files = sorted(path for path in out.iterdir() if path.is_file() and path.name != "SHA256SUMS")
    lines = (f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n" for path in files)
    (out / "SHA256SUMS").write_text("".join(lines), newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("piece", choices=["binary", "conda", "installers"])
    parser.add_argument("--out", type=Path, default=HERE.parent / "target/dist", help="default: target/dist")
    parser.add_argument("--debug", action="store_true", help="binary: do not optimize")
    parser.add_argument("--channel", action="append", help="conda: in place of conda-forge")
    parser.add_argument("--base", metavar="URL", help="installers: where the release's files will be")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    try:
        if args.piece == "binary":
            build_binary(args.out, args.debug)
        elif args.piece == "conda":
            build_conda_package(args.out, args.channel or ["conda-forge"])
        else:
            build_installers(args.out, args.base)
    except subprocess.CalledProcessError as failure:
        sys.exit(failure.returncode)


if __name__ == "__main__":
    main()
