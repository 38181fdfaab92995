"""Compiles each source on stdin to stdout. Both ways, four bytes of length come first.

Its argument is how much to lower its priority.
"""

import gc
import marshal
import os
import sys

if sys.platform != "win32":
    os.nice(int(sys.argv[1]))
gc.disable()
# importlib.util has it too, but would first compile a dozen modules for itself.
MAGIC: bytes = sys.modules["_frozen_importlib_external"].MAGIC_NUMBER

while True:
    length = sys.stdin.buffer.read(4)
    if not length:
        break
    source = sys.stdin.buffer.read(int.from_bytes(length, "little"))
    try:
        # An import puts the file's real path in place of this name.
        reply = MAGIC + marshal.dumps(compile(source, "", "exec", dont_inherit=True))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        reply = b""
    sys.stdout.buffer.write(len(reply).to_bytes(4, "little") + reply)
    sys.stdout.buffer.flush()
