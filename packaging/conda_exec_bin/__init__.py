"""The conda plugin behind `conda exec`.

Every conda command loads this, so it imports only what conda has already.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator

from conda.plugins import hookimpl
from conda.plugins.types import CondaPreCommand, CondaSubcommand


@hookimpl
def conda_subcommands() -> Iterator[CondaSubcommand]:
    # With two subcommands of one name, every conda command fails, `conda remove` too.
    if not original_is_loaded():
        summary = "Run a conda package's command, or a script, without installing it."
        yield CondaSubcommand(name="exec", summary=summary, action=run)


@hookimpl
def conda_pre_commands() -> Iterator[CondaPreCommand]:
    if original_is_loaded():
        yield CondaPreCommand(name="conda-exec-bin", action=warn_of_original, run_for={"exec"})


def original_is_loaded() -> bool:
    return "conda_exec.plugin" in sys.modules


def warn_of_original(_command: str) -> None:
    print(
        "conda-exec: warning: conda-exec and conda-exec-bin are both installed, "
        "and `conda exec` runs the first, which is written in Python\n"
        "  hint: to run the binary, remove the package conda-exec: "
        "`conda remove -n base conda-exec`, or `pip uninstall conda-exec`",
        file=sys.stderr,
    )


def run(words: tuple[str, ...]) -> int:
    from .launch import launch

    return launch(os.environ.get("CONDA_ROOT") or sys.prefix, words)
