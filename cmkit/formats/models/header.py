"""The tagged lines at the top of a covariance model or of its filter HMM, in a text file."""

import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from cmkit.formats.io.source import decode_text
from cmkit.formats.models.checks import Fault
from cmkit.model.cm import Model

Value = TypeVar("Value")

OWN_TAGS = ("SOTERM", "PKNOT")


class Header:
    """The text of each tag. Unknown tags are ignored, as Infernal ignores them."""

    def __init__(self, text: bytes) -> None:
        self._lines: dict[str, list[str]] = {}
        for line in text.split(b"\n"):
            if words := decode_text(line).split(None, 1):
                self._lines.setdefault(words[0], []).append("".join(words[1:]).rstrip())

    def __contains__(self, tag: str) -> bool:
        return tag in self._lines

    def lines(self, tag: str) -> list[str]:
        return self._lines.get(tag, [])

    def text(self, tag: str) -> str | None:
        return self._lines.get(tag, [""])[-1] or None

    def flag(self, tag: str) -> bool:
        return (self.text(tag) or "").lower() == "yes"

    def numbers(self, tag: str, *types: Callable[[str], Any]) -> list[Any]:
        """The fields of a line that must be there, each converted by its type."""
        if tag not in self:
            raise Fault(f"its {tag} line is missing")
        return to_numbers(tag, self._lines[tag][-1].split(), types)

    def number(self, tag: str, convert: Callable[[str], Value], default: Value | None = None) -> Value:
        return default if default is not None and tag not in self else self.numbers(tag, convert)[0]


def to_numbers(tag: str, words: list[str], types: Iterable[Callable[[str], Any]]) -> list[Any]:
    try:
        return [convert(word) for convert, word in zip(types, words, strict=True)]
    except (ValueError, OverflowError):
        raise Fault(f"its {tag} line does not hold the numbers that it should", tag) from None


def format_tags(tags: Iterable[tuple[str, object]], width: int) -> str:
    """A line for each tag that has a value."""
    lines = ((tag, re.sub(r"[\r\n]", " ", str(value))) for tag, value in tags if value is not None)
    return "".join(f"{tag:<{width}} {text}\n" for tag, text in lines)


def yes_or_no(value: object) -> str:
    return "no" if value is None else "yes"


def command_tags(model: Model) -> list[tuple[str, object]]:
    return [("COM", f"[{number}] {command}") for number, command in enumerate(model.commands, 1)]


def own_tags(model: Model) -> list[tuple[str, object]]:
    """The lines that we add to Infernal's. Pseudoknots are pairs of consensus positions from 1, as in `5:31 6:30`."""
    pairs = " ".join(f"{left + 1}:{right + 1}" for left, right in model.pseudoknots)
    return [(tag, text) for tag, text in zip(OWN_TAGS, (model.so_term, pairs), strict=True) if text]


def own_fields(lines: Iterable[str]) -> dict[str, Any]:
    """The fields of a model from its command log, among whose lines our own may stand, each after its tag."""
    commands, own = [], {}
    for line in filter(None, lines):
        tag, _, text = line.partition(" ")
        if tag in OWN_TAGS:
            own[tag] = text
        else:
            commands.append(line)
    pairs = (to_numbers("PKNOT", word.split(":"), (int, int)) for word in own.get("PKNOT", "").split())
    return {
        "commands": tuple(commands),
        "so_term": own.get("SOTERM") or None,
        "pseudoknots": tuple((left - 1, right - 1) for left, right in pairs),
    }
