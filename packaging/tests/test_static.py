"""The Linux binary has glibc linked in, and still has to see the host as it is."""

import os
import platform
import shutil
import subprocess
import sys
import tarfile

import pytest
from support import built, make_channel, write_script

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux is linked statically")
LOADER = "lib/ld-linux-aarch64.so.1" if platform.machine() == "aarch64" else "lib64/ld-linux-x86-64.so.2"


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    folder = tmp_path_factory.mktemp("static")
    with tarfile.open(built("*.tar.gz")) as archive:
        archive.extract("conda-exec", folder, filter="data")
    return folder / "conda-exec"


@pytest.fixture
def in_empty_system(user, binary):
    """Runs the binary with the user's home as `/`, where there is no library at all."""
    if subprocess.call(["unshare", "--map-root-user", "true"]) != 0:
        pytest.skip("needs user namespaces")
    os.link(binary, user.home / "conda-exec")
    (user.home / "dev").mkdir()
    for name in ("random", "urandom"):
        (user.home / "dev" / name).write_bytes(os.urandom(4096))
    command = [shutil.which("unshare"), "--map-root-user", "--root", user.home, "/conda-exec"]
    return lambda *words, **variables: user.run(*command, "--dry-run", *words, HOME="/", **variables)


def test_it_names_no_library_and_no_symbol_version(user, binary):
    described = user.ok("readelf", "--program-headers", "--dynamic", "--version-info", binary)
    assert "LOAD" in described
    assert [word for word in ("INTERP", "NEEDED", "GLIBC_") if word in described] == []


def test_glibc_is_the_hosts_and_costs_no_process(user, binary):
    version = os.confstr("CS_GNU_LIBC_VERSION").split()[1]
    channel = make_channel(user.home / "channel", "tool", "echo ran", [f"__glibc =={version}"])
    write_script(user.home / "bin/ldd", "echo 'ldd (GNU libc) 1.0'")
    assert user.ok(binary, "-c", channel, "tool", PATH=user.home / "bin") == "ran\n"


# `None` is an old loader, known by its name. Two of the paddings end a block inside the number.
@pytest.mark.parametrize("padding", [None, 0, 8171, 8174, 100_000])
def test_glibc_is_the_loaders_and_not_our_own(user, in_empty_system, padding):
    loader = user.home / LOADER
    loader.parent.mkdir()
    if padding is None:
        loader.symlink_to("ld-2.17.so")
    else:
        loader.write_bytes(bytes(padding) + b" release version 2.17.\n" + bytes(20_000))
    make_channel(user.home / "old", "tool", depends=["__glibc ==2.17"])
    make_channel(user.home / "new", "tool", depends=["__glibc >=2.28"])
    assert in_empty_system("-c", "/old", "tool").returncode == 0
    assert "__glibc >=2.28" in in_empty_system("-c", "/new", "tool").stderr


def test_names_resolve_whichever_services_the_host_loads(user, server, in_empty_system):
    make_channel(server.folder, "tool")
    (user.home / "etc").mkdir()
    (user.home / "etc/hosts").write_text("127.0.0.1 mirror.test\n")
    (user.home / "etc/nsswitch.conf").write_text("hosts: resolve\n")
    result = in_empty_system("-c", f"http://mirror.test:{server.server_port}", "tool", CONDA_OFFLINE="false")
    assert result.returncode == 0, result.stderr


def test_cuda_comes_from_nvidia_smi_and_no_library_is_loaded(user, binary):
    write_script(user.home / "bin/nvidia-smi", "echo '<cuda_version>12.4</cuda_version>'")
    (user.home / "fatal.c").write_text("__attribute__((constructor)) void end(void) { __builtin_trap(); }")
    user.ok("cc", "-shared", "-o", "libnvidia-ml.so.1", "fatal.c")
    channel = make_channel(user.home / "channel", "tool", "echo ran", ["__cuda ==12.4"])
    assert (
        user.ok(binary, "-c", channel, "tool", PATH=user.home / "bin", LD_LIBRARY_PATH=user.home) == "ran\n"
    )
