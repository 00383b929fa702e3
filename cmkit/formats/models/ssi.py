"""Easel's SSI index, by which Infernal finds a model in a file. It is written for Infernal's sake, and never read."""

import struct
from collections.abc import Iterable

_MAGIC = 0xD3D3C9B3
_HEADER = struct.Struct(">IIIHQQ6I3Q")


def format_index(file_name: str, entries: Iterable[tuple[str, str | None, int]]) -> bytes:
    """The index of (name, accession, offset) entries. Of those that share a key, the first is kept."""
    offsets: dict[bytes, int] = {}
    names: dict[bytes, bytes] = {}
    for name, accession, offset in entries:
        offsets.setdefault(name.encode(), offset)
        if accession:
            names.setdefault(accession.encode(), name.encode())
    file = file_name.encode(errors="replace")
    widths = [max((len(key) + 1 for key in keys), default=0) for keys in ([file], offsets, names)]
    layouts = [f">{widths[0]}s16x", f">{widths[1]}s2xQ16x", f">{widths[2]}s{widths[1]}s"]
    rows: list[list] = [[(file,)], sorted(offsets.items()), sorted(names.items())]
    tables = [b"".join(struct.pack(layout, *row) for row in own) for layout, own in zip(layouts, rows, strict=True)]
    starts = [_HEADER.size + sum(map(len, tables[:at])) for at in range(3)]
    header = _HEADER.pack(_MAGIC, 0, 8, 1, len(offsets), len(names), *widths, *map(struct.calcsize, layouts), *starts)
    return header + b"".join(tables)
