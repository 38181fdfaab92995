"""py-rattler doing what conda-exec does on a first run.

Usage: peer.py CACHE CHANNEL SPEC [COMMAND]
It solves; with a command, it also installs and asks that for its version.
Prints the seconds that it took, not counting Python's start or the import.
"""

import asyncio
import os
import subprocess
import sys
import time
from pathlib import Path

from rattler import Gateway, VirtualPackage, install, solve


async def first_run(cache: Path, channel: str, spec: str, commands: list[str]) -> None:
    records = await solve(
        [channel],
        [spec],
        gateway=Gateway(cache_dir=cache / "repodata"),
        virtual_packages=VirtualPackage.detect(),
    )
    for name in commands:
        prefix = cache / "env"
        await install(records, prefix, cache_dir=cache / "pkgs", show_progress=False)
        command = [str(prefix / "bin" / name), "--version"]
        await asyncio.to_thread(
            subprocess.run, command, check=True, stdout=subprocess.DEVNULL
        )


def main() -> None:
    cache, channel, spec, *commands = sys.argv[1:]
    start = time.perf_counter()
    asyncio.run(first_run(Path(cache), channel, spec, commands))
    print(time.perf_counter() - start, flush=True)
    # py-rattler's threads sometimes crash Python's shutdown.
    os._exit(0)


if __name__ == "__main__":
    main()
