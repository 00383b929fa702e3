"""Faults that the user can mend, kept apart from our own bugs."""

from collections.abc import Collection


class CmkitError(Exception):
    """A request that cannot be carried out. Commands print it and exit with status 1."""


class InputError(CmkitError):
    """Input that cannot be used: where it is, what is wrong with it, and the way out."""

    def __init__(self, cause: str, remedy: str = "", path: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, remedy, path, line)
        self.cause = cause
        self.remedy = remedy
        self.path = path
        self.line = line

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.path, f"line {self.line}" if self.line else None]))
        cause = self.cause if self.cause.endswith((".", "^")) else f"{self.cause}."
        message = f"{place}: {cause}" if place else cause
        return f"{message}\n{self.remedy}" if self.remedy else message


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}.", f"Choose from {', '.join(map(repr, choices))}.")
