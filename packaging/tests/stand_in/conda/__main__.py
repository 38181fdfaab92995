import sys
from importlib.metadata import entry_points
from typing import Any

plugins = [entry.load() for entry in entry_points(group="conda")]


def results(hook: str) -> list[Any]:
    return [result for plugin in plugins for result in getattr(plugin, hook, list)()]


subcommands = results("conda_subcommands")
by_name = {subcommand.name: subcommand for subcommand in subcommands}
if len(by_name) < len(subcommands):
    sys.exit("conflicting plugins")
name, *words = sys.argv[1:]
if name == "commands":
    print(*by_name, sep="\n")
    sys.exit()
for before in results("conda_pre_commands"):
    if name in before.run_for:
        before.action(name)
sys.exit(by_name[name].action(tuple(words)))
