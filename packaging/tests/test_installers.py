"""Both installers on Unix. `install.ps1` needs `pwsh` on PATH, and gets shell scripts for its programs."""

import os
import shutil
from types import SimpleNamespace

import pytest
from support import HELLO, PACKAGING, VERSION, built, write_script

PWSH = shutil.which("pwsh")
SHELL = SimpleNamespace(shell=["sh"], file="install.sh", binary="conda-exec", short="ce")
POWERSHELL = SimpleNamespace(
    shell=[PWSH, "-NoProfile", "-File"], file="install.ps1", binary="conda-exec.exe", short="ce.exe"
)


@pytest.fixture(params=[SHELL, POWERSHELL], ids=lambda kind: kind.file)
def kind(request, user):
    if request.param is POWERSHELL:
        if not PWSH:
            pytest.skip("needs pwsh")
        user.variables |= {"POWERSHELL_TELEMETRY_OPTOUT": 1, "POWERSHELL_UPDATECHECK": "Off", "NO_COLOR": 1}
        user.variables |= {name: value for name, value in os.environ.items() if name.startswith("DOTNET_")}
    return request.param


@pytest.fixture
def install(kind, user, server):
    server.release("1.0.0")
    return lambda **variables: user.run(*kind.shell, server.folder / kind.file, **variables)


@pytest.fixture
def folder(user):
    return user.home / ".local/bin"


def test_the_real_archive_installs_from_a_pipe(user, server, folder):
    shutil.copy(built("*.tar.gz"), server.folder)
    server.add_installers()
    assert VERSION.strip() in user.ok("sh", "-c", f"curl -fsS {server.url}/install.sh | sh")
    assert user.ok(folder / "ce", *HELLO) == "Hello, world!\n"


def test_it_installs_and_upgrades_both_names(kind, user, server, install, folder):
    assert "To put it on PATH" in install().stdout
    server.release("2.0.0")
    upgrade = install(PATH=f"{folder}:/usr/bin:/bin")
    assert upgrade.returncode == 0 and "PATH" not in upgrade.stdout and "taken" not in upgrade.stdout
    assert sorted(os.listdir(folder)) == [kind.short, kind.binary]
    assert {user.ok(program, "--version") for program in folder.iterdir()} == {"conda-exec 2.0.0\n"}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("cut", "cannot download conda-exec-"),
        ("changed", "the SHA-256 of"),
        ("unlisted", "does not list"),
        ("missing", "cannot download SHA256SUMS"),
        ("no archive", "cannot unpack"),
        ("cannot run", "does not run"),
    ],
)
def test_a_bad_download_leaves_the_old_binary(kind, user, server, install, folder, fault, message):
    install()
    server.release("2.0.0", body="exit 1" if fault == "cannot run" else None)
    server.cuts = fault == "cut"
    if fault in ("changed", "no archive"):
        for archive in server.folder.glob("*.gz"):
            archive.write_text("other bytes")
    if fault == "no archive":
        server.add_installers()
    if fault == "unlisted":
        (server.folder / "SHA256SUMS").write_text("")
    if fault == "missing":
        (server.folder / "SHA256SUMS").unlink()

    result = install()
    assert result.returncode == 1 and message in result.stderr
    assert sorted(os.listdir(folder)) == [kind.short, kind.binary]
    assert user.ok(folder / kind.binary, "--version") == "conda-exec 1.0.0\n"


def test_another_ce_in_the_folder_stays(kind, user, install, folder):
    write_script(folder / kind.short, "echo another")
    assert "taken" in install().stdout
    assert user.ok(folder / kind.short) == "another\n"


def test_another_ce_on_path_is_not_hidden(kind, user, install, folder):
    write_script(user.home / "bin/ce", "")
    assert "taken" in install(PATH=f"{user.home}/bin:/usr/bin:/bin").stdout
    assert os.listdir(folder) == [kind.binary]


def test_a_mirrors_password_is_sent_and_never_shown(server, install):
    server.login = "me:s3cret"
    mirror = server.url.replace("//", "//me:s3cret@")
    good, bad = (install(CONDA_EXEC_DOWNLOAD_BASE=base) for base in (mirror, f"{mirror}/none"))
    assert (good.returncode, bad.returncode) == (0, 1)
    assert "s3cret" not in good.stdout + good.stderr + bad.stdout + bad.stderr


def test_a_clones_copy_needs_a_base_which_may_be_a_folder(kind, user, server):
    server.release("1.0.0")
    command = [*kind.shell, PACKAGING / kind.file]
    assert "CONDA_EXEC_DOWNLOAD_BASE" in user.run(*command).stderr
    odd = "it's a $(folder) [1]"
    user.ok(*command, CONDA_EXEC_DOWNLOAD_BASE="../served", CONDA_EXEC_INSTALL_DIR=odd)
    assert user.ok(user.home / odd / kind.binary, "--version") == "conda-exec 1.0.0\n"


def test_the_advice_on_path_works_as_printed(user, server):
    server.release("1.0.0")
    advice = user.ok("sh", server.folder / "install.sh", CONDA_EXEC_INSTALL_DIR="it's a $(folder)")
    assert user.ok("sh", "-c", f"{advice.splitlines()[-1]}; ce --version") == "conda-exec 1.0.0\n"


@pytest.mark.parametrize(
    ("system", "machine", "has_arm", "subdir"),
    [
        ("Linux", "x86_64", 0, "linux-64"),
        ("Linux", "aarch64", 0, "linux-aarch64"),
        ("Darwin", "arm64", 1, "osx-arm64"),
        ("Darwin", "x86_64", 1, "osx-arm64"),
        ("Darwin", "x86_64", 0, "osx-64"),
        ("Linux", "riscv64", 0, None),
    ],
)
def test_it_picks_the_systems_archive(user, server, folder, system, machine, has_arm, subdir):
    server.release("1.0.0")
    write_script(user.home / "bin/uname", f'if [ "$1" = -s ]; then echo {system}; else echo {machine}; fi')
    write_script(user.home / "bin/sysctl", f"echo {has_arm}")
    result = user.run("sh", server.folder / "install.sh", PATH=f"{user.home}/bin:/usr/bin:/bin")
    if subdir:
        assert user.ok(folder / "conda-exec") == f"{subdir}\n"
    else:
        assert result.returncode == 1 and "no binary for Linux on riscv64" in result.stderr
