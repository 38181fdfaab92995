"""`conda exec` in a real conda.

CONDA_EXEC_TEST_CONDA names its Python, and CONDA_EXEC_TEST_ORIGINAL that of a conda with the original plugin.
"""

import os
import signal
import sys

import pytest
from support import HELLO, VERSION, User, built, make_channel


def root_with_wheel(folder, variable):
    """conda's root: a virtual environment, so that the real conda's is not changed."""
    if variable not in os.environ:
        pytest.skip(f"needs {variable}")
    root, builder = folder / "conda root", User(folder / "home")
    builder.ok(os.environ[variable], "-m", "venv", "--without-pip", "--system-site-packages", root)
    pip = [sys.executable, "-m", "pip", "--python", root / "bin/python"]
    builder.ok(*pip, "install", "--no-index", "--ignore-installed", built("*.whl"))
    return root


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return root_with_wheel(tmp_path_factory.mktemp("plugin"), "CONDA_EXEC_TEST_CONDA")


@pytest.fixture
def conda(root):
    return [root / "bin/python", "-m", "conda"]


def tool(user, body, name="tool"):
    return ["-c", make_channel(user.home / "channel", name, body), name]


def test_it_runs_a_tool_and_takes_our_flags(user, conda):
    assert user.ok(*conda, "exec", *HELLO, "conda") == "Hello, conda!\n"
    assert user.ok(*conda, "exec", "--version") == VERSION
    assert "--lock-file" in user.ok(*conda, "exec", "--help")


@pytest.mark.parametrize(
    ("typed", "received"),
    [
        (["-v", "--json", "-h", "", "a b", "--", "c"], "[-v][--json][-h][][a b][--][c]"),
        (["--", "-version", "-vxf", "--json=x", "--no-plugins"], "[-version][-vxf][--json=x][--no-plugins]"),
    ],
)
def test_the_words_after_the_tool_are_its_own(user, conda, typed, received):
    assert user.ok(*conda, "exec", *tool(user, 'printf "[%s]" "$@"'), *typed) == received


def test_a_tool_may_be_called_exec(user, conda):
    channel = make_channel(user.home / "channel", "exec", "echo ran")
    assert user.ok(*conda, "exec", "exec", CONDA_CHANNELS=channel) == "ran\n"


def test_the_tool_takes_the_place_of_conda(user, conda):
    result = user.run(*conda, "exec", *tool(user, "echo $PPID; exit 42"))
    assert (result.stdout, result.returncode) == (f"{os.getpid()}\n", 42)


@pytest.mark.parametrize("name", ["PIPE", "XFSZ"])
def test_signals_that_python_ignores_end_the_tool(user, conda, name):
    result = user.run(*conda, "exec", *tool(user, f"ulimit -c 0; kill -s {name} $$"))
    assert result.returncode == -signal.Signals[f"SIG{name}"]


@pytest.mark.parametrize("own", [{}, {"CONDA_ROOT": "/elsewhere", "LANG": "C", "TEXT": "a=b\nc"}])
def test_the_tool_has_the_variables_of_a_direct_run(user, root, conda, own):
    own = own if sys.platform == "linux" else own | {"LC_ALL": "C", "__CF_USER_TEXT_ENCODING": "0x0:0:0"}
    words = tool(user, "env | grep -v ^__CF | sort")
    assert user.ok(*conda, "exec", *words, **own) == user.ok(root / "bin/conda-exec", *words, **own)


def test_the_roots_condarc_applies(user, root, conda, request):
    channel = make_channel(user.home / "channel", "tool", "echo ran")
    (root / ".condarc").write_text(f"channels: ['{channel.as_uri()}']\n")
    request.addfinalizer((root / ".condarc").unlink)
    assert user.ok(*conda, "exec", "tool", CONDA_EXE="/another/bin/conda") == "ran\n"
    assert channel.as_uri() not in user.ok(root / "bin/conda-exec", "--show-config")


def test_a_missing_binary_is_named(user, root, conda, request):
    moved = (root / "bin/conda-exec").rename(root / "moved")
    request.addfinalizer(lambda: moved.rename(root / "bin/conda-exec"))
    result = user.run(*conda, "exec", *HELLO)
    assert result.returncode == 127
    assert "there is no bin/conda-exec" in result.stderr


def test_other_conda_commands_load_one_more_module(user, root):
    code = (
        "import sys, conda.plugins.types; old = {*sys.modules, '__future__'}; import conda_exec_bin as plugin"
    )
    code += "; list(plugin.conda_subcommands()); print(*sys.modules.keys() - old)"
    assert user.ok(root / "bin/python", "-c", code) == "conda_exec_bin\n"


def test_beside_the_original_conda_works_and_says_which_to_remove(user, tmp_path_factory):
    root = root_with_wheel(tmp_path_factory.mktemp("both"), "CONDA_EXEC_TEST_ORIGINAL")
    conda = [root / "bin/python", "-m", "conda"]

    other = user.run(*conda, "commands")
    assert (other.stdout.split().count("exec"), other.stderr) == (1, "")
    result = user.run(*conda, "exec", "--list", "--json")
    # The binary would print `[]`.
    assert (result.returncode, result.stdout) == (0, "No cached environments.\n")
    assert result.stderr.count("conda remove -n base conda-exec`") == 1
