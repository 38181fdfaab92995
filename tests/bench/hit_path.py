"""Writes src/hit_path.ld from the functions that hits really run. Needs Linux, valgrind and nm.

cargo rustc --release --bin conda-exec -- -C strip=none
python3 tests/bench/hit_path.py target/release/conda-exec > src/hit_path.ld
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

CHANNEL = Path(__file__).resolve().parents[1] / "channel"
CONDARC = f"channels:\n  - {CHANNEL}\nchannel_priority: strict\nssl_verify: true\n"
PROJECT = (
    '[tools]\nhello = "1.*"\nother = { with = ["a"], platforms = ["linux-s390x"] }\n'
)
HEAD = """\
/* Puts the code that a hit runs side by side, so that the kernel maps it in few page faults.
   Written by tests/bench/hit_path.py. A name that goes stale costs only time. */
SECTIONS {
  .text.hit : {
    *crt1.o(.text) *crtbegin*.o(.text) *(.text.main)
"""
TAIL = """
    /* Flags, scripts and hooks, roughly. */
    *(.text.*10conda_exec3cli* .text.*conda_exec..cli* .text.*10conda_exec2os* .text.*10conda_exec6script*)
    *(.text.*conda_exec..commands..target* .text.*10conda_exec8lockfile* .text.*pep440_rs*)
  }
} INSERT BEFORE .text;"""


def pattern(symbol: str) -> str:
    """The name without the hashes, which differ from build to build."""
    name = re.sub(r"17h[0-9a-f]{16}E.*|\.llvm\.\d+$|\.\d+$", "", symbol)
    return re.sub(r"Cs[0-9A-Za-z]{9,11}_", "Cs*_", name) + "*"


def main() -> None:
    program = Path(sys.argv[1]).resolve()
    listing = subprocess.check_output(["nm", "--print-size", program], text=True)
    rows = (line.split() for line in listing.splitlines())
    sizes = {
        row[3]: int(row[1], 16) for row in rows if len(row) == 4 and row[2] in "tT"
    }
    # A pattern brings along every instance of a generic function.
    brought: Counter[str] = Counter()
    for symbol, size in sizes.items():
        brought[pattern(symbol)] += size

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
            return {
                pattern(name)
                for name in names
                if name in sizes and name.startswith("_")
            }

        run(project, program, "--lock")
        run(home, program, "--install", "hello")
        stages = {
            "A plain hit": functions(home, program, "hello"),
            "An installed command": functions(home, home / ".local/bin/hello"),
            "A project": functions(project, program, "hello"),
            "A flag": functions(home, program, "-q", "hello"),
        }

    print(HEAD, end="")
    placed: set[str] = set()
    for title, names in stages.items():
        print(f"\n    /* {title}. */")
        for name in sorted(
            names - placed, key=lambda name: (brought[name] > 16384, name)
        ):
            print(f"    *(.text*.{name})")
        placed |= names
    print(TAIL)


if __name__ == "__main__":
    main()
