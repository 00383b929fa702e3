"""Clan files, such as Rfam.clanin: on each line the name of a clan, then the names of its models."""

from collections.abc import Iterable

from cmkit.errors import InputError
from cmkit.formats.source import FilePath, read_lines


def read_clans(path: FilePath) -> dict[str, str]:
    """The clan of each model."""
    return parse_clans(read_lines(path), str(path))


def parse_clans(lines: Iterable[str], path: str) -> dict[str, str]:
    clans: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        clan, *names = line.split() or ["#"]
        if clan.startswith("#"):
            continue
        if not names:
            remedy = "Each line of a clan file holds a clan's name and then the names of its models."
            raise InputError(f"the clan {clan[:40]} has no models.", remedy, path, number)
        for name in names:
            if clans.setdefault(name, clan) != clan:
                cause = f"the model {name} is in both {clans[name]} and {clan}."
                raise InputError(cause, "Keep it in one clan.", path, number)
    if not clans:
        raise InputError("the file names no clan.", "Give a file such as Rfam.clanin.", path)
    return clans
