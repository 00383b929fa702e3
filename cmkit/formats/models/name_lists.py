"""Files that name models: a clan file such as Rfam.clanin, and cmfetch's list of keys. `#` starts a comment line."""

from collections.abc import Iterator

from cmkit.formats.io.kinds import MODELS, Kind
from cmkit.formats.io.source import FilePath, Source, open_source


def _words(source: Source, wanted: str) -> Iterator[tuple[int, list[str]]]:
    source.require(set(Kind) - MODELS - {Kind.BINARY, Kind.EMPTY}, wanted)
    lines = enumerate(map(str.split, source.lines()), 1)
    return ((number, words) for number, words in lines if words and not words[0].startswith("#"))


def read_keys(path: FilePath) -> list[str]:
    """The first word of each line."""
    with open_source(path) as source:
        keys = [words[0] for _, words in _words(source, "a list of names or accessions")]
    if not keys:
        raise source.error("it names no model.", "Put a name or an accession on each line.")
    return keys


def read_clans(path: FilePath) -> dict[str, str]:
    """The clan of each model. A line holds the name of a clan, and then those of its models."""
    with open_source(path) as source:
        return clans_in(source)


def clans_in(source: Source) -> dict[str, str]:
    clans: dict[str, str] = {}
    for number, (clan, *names) in _words(source, "a clan file"):
        if not names:
            remedy = "Each line of a clan file holds a clan's name and then the names of its models."
            raise source.error(f"the clan {clan[:40]} has no models.", remedy, number)
        for name in names:
            if clans.setdefault(name, clan) != clan:
                cause = f"the model {name} is in both {clans[name]} and {clan}."
                raise source.error(cause, "Keep it in one clan.", number)
    if not clans:
        raise source.error("the file names no clan.", "Give a file such as Rfam.clanin.")
    return clans
