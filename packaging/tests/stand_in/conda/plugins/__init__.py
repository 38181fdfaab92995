from typing import TypeVar

Hook = TypeVar("Hook")


def hookimpl(hook: Hook) -> Hook:
    return hook
