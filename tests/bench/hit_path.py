"""Writes a linker script from the functions that hits really run. Needs Linux, valgrind, cc and nm.

Its argument is the binary that is shipped, with symbols:

    export CARGO_PROFILE_RELEASE_STRIP=none
    python3 packaging/build.py binary
    python3 tests/bench/hit_path.py target/release/conda-exec > packaging/hit_path.ld
"""

import re
import shutil
import subprocess
import sys
import tempfile
from bisect import bisect_left as bisect
from collections import Counter
from pathlib import Path

CHANNEL = Path(__file__).resolve().parents[1] / "channel"
CONDARC = f"channels:\n  - {CHANNEL}\nchannel_priority: strict\nssl_verify: true\ncustom_channels:\n  a: https://conda.example\n"
PROJECT = """\
platforms = []
[tools]
hello = "1.*"
a = { from = "hello", with = ["hello"] }
other = { with = ["a"], platforms = ["linux-s390x"] }
"""
HEAD = """\
/* Puts the code that a hit runs side by side, so that the kernel maps it in few page faults.
   Written by tests/bench/hit_path.py. A name that goes stale costs only time. */
SECTIONS {
  .text.hit : {
    *crt1.o(.text) *crtbegin*.o(.text) *(.text.main)
    *libc.a:libc-start.o(.text) *libc.a:execve.o(.text)
"""
TAIL = """
    /* Scripts and activation, roughly. */
    *(.text.*10conda_exec10activation* .text.*10conda_exec2os* .text.*10conda_exec6script* .text.*10conda_exec8lockfile* .text.*pep440_rs*)
  }
} INSERT BEFORE .text;"""
# valgrind hides the processor's SHA instructions.
UNSEEN = re.compile("sha2.*sha256.*x86_sha.*compress")
NEGLIGIBLE_BYTES = 512


def pattern(symbol: str) -> str:
    """The name without the hashes and back references, which differ from build to build."""
    name = re.sub(r"17h[0-9a-f]{16}E.*|\.llvm\.\d+$|\.\d+$", "", symbol)
    if name.startswith("_R"):
        name = re.sub(r"(?<=Cs)[0-9A-Za-z]{9,11}_|(?<=B)[0-9A-Za-z]{1,2}_", "*", name)
    return name


def shortened(name: str, names: list[str], sizes: Counter[str]) -> tuple[str, int]:
    """The shortest start of a name that brings along little else, and how many bytes it brings."""

    def brought(start: str) -> int:
        first, last = (
            bisect(names, start[:-1] + chr(ord(start[-1]) + step)) for step in (0, 1)
        )
        return sum(sizes[other] for other in names[first:last])

    limit = brought(name) + NEGLIGIBLE_BYTES
    starts = (name[:length] for length in range(min(80, len(name)), len(name), 10))
    start = next((start for start in starts if brought(start) <= limit), name)
    return start, brought(start)


def glibc_members(program: str) -> dict[str, str]:
    """For each function in that listing, its file in the static glibc and the variants for other processors."""
    archive = subprocess.check_output(
        ["cc", "-print-file-name=libc.a"], text=True
    ).strip()
    listing = subprocess.run(
        ["nm", "-A", archive], text=True, capture_output=True, check=True
    )
    found = re.findall(r"([^:]+\.o):[0-9a-f]+ [TtWi] (\S+)", listing.stdout)
    members = {name: re.sub(r"-avx.*", "-[ae]v*", member) for member, name in found}
    # valgrind reports any one of a function's names.
    places = re.findall(r"^(\S+) \S+ [TtWi] (\S+)", program, re.MULTILINE)
    at = {address: members[name] for address, name in places if name in members}
    return {name: at[address] for address, name in places if address in at}


def main() -> None:
    program = Path(sys.argv[1]).resolve()
    listing = subprocess.check_output(["nm", "--print-size", program], text=True)
    rows = (line.split() for line in listing.splitlines())
    sizes = {
        row[3]: int(row[1], 16) for row in rows if len(row) == 4 and row[2] in "tTWi"
    }
    # A pattern brings along every instance of a generic function.
    alike: Counter[str] = Counter()
    for symbol, size in sizes.items():
        alike[pattern(symbol)] += size
    patterns = sorted(alike)
    # These pick glibc's variants for the processor, before `main`.
    choosers = set(re.findall(r" i (\S+)", listing))
    members = glibc_members(listing)

    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        project = home / "project"
        project.mkdir()
        (home / ".condarc").write_text(CONDARC)
        (project / "conda-exec.toml").write_text(PROJECT)
        variables = {
            "HOME": folder,
            "PATH": "/usr/bin:/bin",
            "CONDA_EXEC_SYSTEM_CONFIG": folder,
        }

        def run(place: Path, *words: str | Path) -> None:
            subprocess.run(
                words, cwd=place, env=variables, check=True, capture_output=True
            )

        def functions(place: Path, *words: str | Path) -> set[str]:
            run(place, *words)
            options = [
                "--tool=callgrind",
                "--demangle=no",
                "--compress-strings=no",
                "--dump-before=execve",
            ]
            run(place, shutil.which("valgrind") or "valgrind", *options, *words)
            names: set[str] = set()
            for profile in place.glob("callgrind.out.*"):
                names.update(
                    re.findall(r"^fn=([^'\n]+)", profile.read_text(), re.MULTILINE)
                )
                profile.unlink()
            return names & sizes.keys()

        run(project, program, "--lock")
        run(home, program, "--install", "hello")
        stages = {
            "A plain hit": functions(home, program, "hello")
            | choosers
            | set(filter(UNSEEN.search, sizes)),
            "Flags": functions(
                home, program, "-q", "-c", CHANNEL, "--from", "hello>=1", "hello"
            ),
            "An installed command": functions(home, home / ".local/bin/hello"),
            "A project": functions(project, program, "hello"),
            "A project's launcher": functions(
                home, next(home.glob(".local/share/conda-exec/projects-v1/*/hello"))
            ),
        }

    print(HEAD, end="")
    placed: set[str] = set()
    for title, symbols in stages.items():
        lines = {
            f"*libc.a:{members[name]}(.text .text.*)": 0
            for name in symbols & members.keys()
        }
        for symbol in filter(re.compile("_R|_ZN").match, symbols):
            start, size = shortened(pattern(symbol), patterns, alike)
            lines[f"*(.text*.{start.rstrip('*')}*)"] = size
        print(f"\n    /* {title}. */")
        for line in sorted(
            lines.keys() - placed, key=lambda line: (lines[line] > 16384, line)
        ):
            print(f"    {line}")
        placed |= lines.keys()
    print(TAIL)


if __name__ == "__main__":
    main()
