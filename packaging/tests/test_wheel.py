import shutil
import sys
import tarfile
import zipfile

import pytest
from support import HELLO, PACKAGING, VERSION, built


@pytest.mark.parametrize("installer", ["pip", "pipx", "uv"])
def test_an_installer_gives_the_binary_itself(user, installer):
    wheel, python, local = built("*.whl"), sys.executable, user.home / ".local"
    commands = {
        "pip": [python, "-m", "pip", "install", "--no-index", "--ignore-installed", "--prefix", local, wheel],
        "pipx": [python, "-m", "pipx", "install", wheel],
        "uv": [shutil.which("uv"), "tool", "install", "--offline", "--python", python, wheel],
    }
    user.ok(*commands[installer], PIP_NO_INDEX=1, PIPX_DISABLE_SHARED_LIBS_AUTO_UPGRADE=1)

    binary = local / "bin/conda-exec"
    with tarfile.open(built("*.tar.gz")) as archive:
        assert binary.read_bytes() == archive.extractfile("conda-exec").read()
    assert not binary.read_bytes().startswith(b"#!")
    assert user.ok(binary, "--version") == VERSION
    assert user.ok(binary, *HELLO) == "Hello, world!\n"


def test_it_holds_the_licence():
    with zipfile.ZipFile(built("*.whl")) as wheel:
        (name,) = (name for name in wheel.namelist() if name.endswith("/LICENSE"))
        assert wheel.read(name) == (PACKAGING.parent / "LICENSE").read_bytes()
