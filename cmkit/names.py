"""Names of sequences: kept distinct, and kept from being read as comments."""

from collections.abc import Iterable

from cmkit.log import logger

_MARKUP = ("#", "//")


def escape_name(name: str) -> str:
    """A name for the start of a line, where `#` or `//` would hide the line: these get a backslash before them."""
    return "\\" + name if name.startswith(_MARKUP) else name


def unescape_name(name: str) -> str:
    return name[1:] if name.startswith("\\") and name.startswith(_MARKUP, 1) else name


class Warnings:
    """Warnings of one kind, of which only the first few are shown."""

    _SHOWN = 5

    def __init__(self, place: str | None) -> None:
        self._prefix = f"{place}: " if place else ""
        self._count = 0

    def add(self, message: str) -> None:
        self._count += 1
        if self._count <= self._SHOWN:
            ending = " (more of these are not reported)" if self._count == self._SHOWN else ""
            logger.warning("%s%s%s", self._prefix, message, ending)


class DistinctNames:
    """Gives a repeated name a number: x, x.2, x.3. So that memory is bounded, it recalls only `span` names for sure."""

    def __init__(self, place: str | None, span: int = 100_000) -> None:
        self._span = span
        self._recent: dict[str, int] = {}
        self._older: dict[str, int] = {}
        self._warnings = Warnings(place)

    def __call__(self, name: str) -> str:
        if len(self._recent) >= self._span:
            self._recent, self._older = {}, self._recent
        distinct, number = name, 1
        while distinct in self._recent or distinct in self._older:
            number = max(number, self._recent.get(name) or self._older[name]) + 1
            distinct = f"{name}.{number}"
        self._recent[name] = number
        if number > 1:
            self._recent[distinct] = 1
            self._warnings.add(f"the name {name} is used again, and becomes {distinct}")
        return distinct


def distinct_names(names: Iterable[str], place: str | None = None) -> list[str]:
    """The names, with every repeat numbered."""
    listed = list(names)
    return list(map(DistinctNames(place, span=2 * len(listed) + 1), listed))
