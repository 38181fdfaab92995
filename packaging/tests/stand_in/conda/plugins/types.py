from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class CondaSubcommand:
    name: str
    summary: str
    action: Callable[[tuple[str, ...]], int]


@dataclass
class CondaPreCommand:
    name: str
    action: Callable[[str], None]
    run_for: set[str]
