"""Compiles the files named on stdin, for as long as the process in argv lives.

Stopping with the tool means that nothing writes into the cache once a run has ended.
"""

import os
import sys
from importlib.machinery import SourceFileLoader

TOOL = int(sys.argv[1])


def stop_if_tool_has_ended() -> None:
    try:
        os.kill(TOOL, 0)
    except OSError:
        os._exit(0)


class Loader(SourceFileLoader):
    """Caches bytecode exactly as an import does, without running it."""

    def set_data(self, path: str, data: object, *, _mode: int = 0o666) -> None:
        stop_if_tool_has_ended()
        super().set_data(path, data, _mode=_mode)  # type: ignore[arg-type]


# The caller may be waiting for a pipe to close.
os.closerange(3, 1024)
os.nice(10)
# -B covered the imports above, which come before any check.
sys.dont_write_bytecode = False
for name in sys.stdin.buffer.read().split(b"\0"):
    stop_if_tool_has_ended()
    try:
        Loader("source", os.fsdecode(name)).get_code("source")
    except (SyntaxError, ValueError, OSError):
        continue
