"""What the tests share. They try the files in CONDA_EXEC_TEST_DIST, which `build.py binary` made."""

import hashlib
import io
import json
import os
import subprocess
import tarfile
import tomllib
from pathlib import Path

PACKAGING = Path(__file__).resolve().parents[1]
CARGO = tomllib.loads((PACKAGING.parent / "Cargo.toml").read_text())["package"]
VERSION = f"conda-exec {CARGO['version']}\n"
HELLO = ["-c", PACKAGING.parent / "tests/channel", "hello"]


def built(pattern):
    (path,) = Path(os.environ["CONDA_EXEC_TEST_DIST"]).resolve().glob(pattern)
    return path


class User:
    """Has a home of its own, and no variable of ours but PATH."""

    def __init__(self, home):
        self.home = home
        home.mkdir()
        self.variables = {
            "HOME": home,
            "PATH": "/usr/bin:/bin",
            "CONDA_EXEC_SYSTEM_CONFIG": home / "system",
            "CONDA_OFFLINE": "true",
        }

    def run(self, *command, **variables):
        variables = {name: str(value) for name, value in (self.variables | variables).items()}
        return subprocess.run(
            command, env=variables, cwd=self.home, capture_output=True, text=True, check=False
        )

    def ok(self, *command, **variables):
        result = self.run(*command, **variables)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout


def write_tar(path, files, compression):
    with tarfile.open(path, f"w:{compression}") as archive:
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(text.encode()), 0o755
            archive.addfile(entry, io.BytesIO(text.encode()))


def write_script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


def make_channel(folder, name, body="", depends=()):
    """A channel of one package, whose command is a shell script."""
    index = {"name": name, "version": "1", "build": "0", "build_number": 0, "depends": list(depends)}
    index |= {"subdir": "noarch", "noarch": "generic"}
    files = {"info/index.json": json.dumps(index), "info/files": f"bin/{name}\n"}
    path = folder / f"noarch/{name}-1-0.tar.bz2"
    path.parent.mkdir(parents=True)
    write_tar(path, files | {f"bin/{name}": f"#!/bin/sh\n{body}\n"}, "bz2")
    record = index | {"sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    (path.parent / "repodata.json").write_text(json.dumps({"packages": {path.name: record}}))
    return folder
