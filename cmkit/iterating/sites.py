"""Stretches of the targets around hits, which are kept between the passes over them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from cmkit.alphabet import Codes, reverse_complement
from cmkit.chunks import Chunk
from cmkit.dp.overlaps import best_apart
from cmkit.kernels.arrays import Indices
from cmkit.searching.hits import Hit, Target

#: All targets are laid on one line, this far apart.
_TARGET_SPACING = 1 << 33
#: Hits to neighbouring RNAs may overlap by one part in this many. More is one RNA matched twice, as when its
#: terminator matches on the other strand.
_MARGIN_PARTS = 12


class Database(NamedTuple):
    """Targets that can be read any number of times."""

    read: Callable[[], Iterator[Chunk]]
    #: On one strand.
    residues: int
    #: A hash of the names and the residues.
    digest: str


class Site(NamedTuple):
    """Residues [start, end) of a target, counted on the top strand. The codes are those of the site's own strand."""

    target: Target
    strand: int
    start: int
    end: int
    codes: Codes

    def around(self, hit: Hit, slack: int) -> "Site":
        """The part of this site that `reach_of` gives."""
        start, end = np.clip(reach_of(hit, slack), self.start, self.end).tolist()
        offset = start - self.start if self.strand > 0 else self.end - end
        return self._replace(start=start, end=end, codes=self.codes[offset : offset + end - start])

    def on_target(self, hit: Hit) -> Hit:
        """A hit in this site's codes, as a hit in its target."""
        start = self.start + hit.start if self.strand > 0 else self.end - hit.end
        return replace(hit, target=self.target, strand=self.strand, start=start, end=start + hit.end - hit.start)


Place = TypeVar("Place", Hit, Site)


def reach_of(hit: Hit, slack: int) -> tuple[int, int]:
    """The hit with room for the ends of the model that it lacks, and `slack` more."""
    before, after = (hit.model_start, hit.model.length - hit.model_end)[:: hit.strand]
    return max(hit.start - before - slack, 0), min(hit.end + after + slack, hit.target.length)


def cut_out(chunks: Iterable[Chunk], hits: list[Hit], slack: int) -> list[Site]:
    """The site around each hit, from one reading of the targets."""
    reaches = np.array([reach_of(hit, slack) for hit in hits]).reshape(-1, 2)
    by_target: dict[int, list[int]] = defaultdict(list)
    for at, hit in enumerate(hits):
        by_target[hit.target.number].append(at)
    parts: list[list[Codes]] = [[] for _ in hits]
    number, offset, last = -1, 0, max(by_target, default=-1)
    for chunk in chunks if hits else ():
        if chunk.is_first:
            number, offset = number + 1, 0
        if number > last:
            break
        if own := by_target.get(number):
            spans = (reaches[own] - offset).clip(0, len(chunk.codes))
            for at in np.flatnonzero(spans[:, 0] < spans[:, 1]).tolist():
                parts[own[at]].append(chunk.codes[spans[at, 0] : spans[at, 1]].copy())
        offset += len(chunk.codes)
    return [
        Site(hit.target, hit.strand, start, end, codes if hit.strand > 0 else reverse_complement(codes))
        for hit, (start, end), codes in zip(hits, reaches.tolist(), map(np.concatenate, parts), strict=True)
    ]


def _spans(places: Iterable[Hit | Site]) -> Indices:
    rows = np.array([(place.target.number, place.start, place.end) for place in places], dtype=np.int64).reshape(-1, 3)
    return rows[:, :1] * _TARGET_SPACING + rows[:, 1:]


def _cores(places: list[Place]) -> tuple[Indices, Indices]:
    """The starts and the ends of what no other RNA may share: nearly all of a hit, and the middle of a site."""
    starts, ends = _spans(places).T
    margins = (ends - starts - 1) // np.array([2 if isinstance(own, Site) else _MARGIN_PARTS for own in places], int)
    return starts + margins, ends - margins


def one_for_each_place(hits: list[Hit]) -> list[Hit]:
    """Best first, and none that a better one overlaps. A structure also matches its own other strand, less well."""
    return [hits[at] for at in best_apart(*_cores(hits), [hit.score_bits for hit in hits])]


@dataclass(frozen=True, eq=False)
class Places:
    """A set of stretches of the targets, on either strand."""

    spans: Indices = field(default_factory=lambda: _spans([]))

    def with_(self, places: Iterable[Hit | Site]) -> "Places":
        return Places(np.unique(np.vstack((self.spans, _spans(places))), axis=0))

    def outside(self, places: list[Place]) -> list[Place]:
        """Those whose cores lie clear of the set."""
        starts, ends = _cores(places)
        reached = np.append(0, np.maximum.accumulate(self.spans[:, 1]))
        return list(compress(places, reached[self.spans[:, 0].searchsorted(ends)] <= starts))
