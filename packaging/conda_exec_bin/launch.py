"""Becoming the binary, with nothing of conda or Python left for the tool to inherit."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from pathlib import Path

BINARY = "Scripts/conda-exec.exe" if sys.platform == "win32" else "bin/conda-exec"


def launch(conda_root: str, words: tuple[str, ...]) -> int:
    # The binary drops one leading `exec`, which must not be a tool of that name.
    arguments = ["--internal-conda-root", conda_root, "exec", *words]
    try:
        return become([find_binary(), *arguments], callers_variables())
    except OSError as error:
        print(f"conda-exec: cannot start the binary: {error}", file=sys.stderr)
        print("  hint: install conda-exec-bin again", file=sys.stderr)
        return 127 if isinstance(error, FileNotFoundError) else 126


def find_binary() -> str:
    """The one installed with this file, in a prefix, a user's site or a `--target`. PATH may have another."""
    site_packages = Path(__file__).parents[1]
    for folder in [site_packages, *list(site_packages.parents)[:3]]:
        if (folder / BINARY).is_file():
            return str(folder / BINARY)
    raise FileNotFoundError(f"there is no {BINARY} for {site_packages}")


def callers_variables() -> dict[str, str]:
    """conda adds CONDA_ROOT, and Python may add LC_CTYPE. Only Linux keeps what we started with."""
    try:
        entries = os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0")
    except OSError:
        return {
            name: value for name, value in os.environ.items() if (name, value) != ("CONDA_ROOT", sys.prefix)
        }
    pairs = (entry.partition("=") for entry in entries)
    return {name: value for name, _, value in pairs if name}


def become(command: list[str], variables: dict[str, str]) -> int:
    if sys.platform == "win32":
        # `execve` would return to the shell at once. The console sends Ctrl-C to the tool too.
        for event in (signal.SIGINT, signal.SIGBREAK):
            signal.signal(event, lambda *_: None)
        status = subprocess.call(command, env=variables)
        # `sys.exit` takes a signed number.
        return status - 2**32 if status >= 2**31 else status
    else:
        for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(ignored_by_python, signal.SIG_DFL)
        os.execve(command[0], command, variables)
