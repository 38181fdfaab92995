"""The Action's first step, started as a runner would, with the server in place of GitHub."""

import pytest
import yaml
from support import CARGO, PACKAGING

ACTION = yaml.safe_load((PACKAGING / "action/action.yml").read_text())
RELEASES = "owner/name/releases"


@pytest.fixture
def set_up(user, server):
    def run(given, **variables):
        inputs = {name: about.get("default", "") for name, about in ACTION["inputs"].items()} | given
        known = {f"inputs.{name}": value for name, value in inputs.items()}
        known["github.action_repository"] = "owner/name"
        step = ACTION["runs"]["steps"][0]
        variables |= {name: known[value.strip("${ }")] for name, value in step["env"].items()}
        variables |= {"GITHUB_ACTION_PATH": PACKAGING / "action", "GITHUB_SERVER_URL": server.url}
        variables |= {
            "GITHUB_PATH": "path",
            "GITHUB_ENV": "env",
            "RUNNER_OS": "Linux",
            "RUNNER_TEMP": user.home,
        }
        return user.run("bash", "-c", step["run"], **variables)

    return run


@pytest.mark.parametrize(
    ("asked", "place", "version"),
    [
        ("", f"download/v{CARGO['version']}", CARGO["version"]),
        ("7.1.0", "download/v7.1.0", "7.1.0"),
        ("v7.1.0", "download/v7.1.0", "7.1.0"),
        ("latest", "latest/download", "8.0.0"),
    ],
)
def test_later_steps_find_the_version_and_the_home(user, server, set_up, asked, place, version):
    server.release(version, f"{RELEASES}/{place}")
    assert set_up({"version": asked}).returncode == 0
    path = (user.home / "path").read_text().strip()
    assert user.ok("conda-exec", "--version", PATH=path) == f"conda-exec {version}\n"
    assert (user.home / "env").read_text() == f"CONDA_EXEC_HOME={user.home}/conda-exec/home\n"


@pytest.mark.parametrize(("status", "warns"), [(0, False), (1, True), (2, False)])
def test_the_projects_commands_go_on_path(user, server, set_up, status, warns):
    which = f'[ {status} != 0 ] || echo "$RUNNER_TEMP"; exit {status}'
    server.release("7.1.0", body=f'if [ "$1" = --which ]; then {which}; fi; echo conda-exec 7.1.0')
    result = set_up({"download-base": server.url})
    assert result.returncode == 0 and ("::warning::" in result.stdout) == warns
    assert (user.home / "path").read_text().splitlines()[1:] == ([] if status else [str(user.home)])


def test_a_mirror_and_a_home_of_ones_own(user, server, set_up):
    server.release("7.1.0")
    assert set_up({"download-base": server.url}, CONDA_EXEC_HOME="/own").returncode == 0
    assert not (user.home / "env").exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"version": "1.0.0$(touch ran)"}, "version must be like"),
        ({"version": "../../other"}, "version must be like"),
        ({"version": "7.2.0"}, "the download is conda-exec 7.1.0, not 7.2.0"),
        ({"cache": "yes"}, "cache must be true or false"),
        ({"download-base": "$(touch ran)"}, "cannot download"),
    ],
)
def test_a_bad_input_is_named_and_stays_text(user, server, set_up, given, message):
    server.release("7.1.0")
    result = set_up({"download-base": server.url} | given)
    assert result.returncode == 1 and message in result.stdout + result.stderr
    assert not (user.home / "ran").exists() and not (user.home / "path").exists()
