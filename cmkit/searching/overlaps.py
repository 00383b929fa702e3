"""Hits of different models that share residues of one strand."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from cmkit.searching.hits import Hit, rank_key


class Overlap:
    """How a hit stands among those that overlap it. A winner is a hit that no better one overlaps."""

    #: The best of the better hits that overlap it, and the best winner among them.
    best: Hit | None = None
    winner: Hit | None = None
    #: Whether it is the `best` or the `winner` of another hit.
    is_named: bool = False


def find_overlaps(hits: Iterable[Hit], clans: Mapping[str, str] | None = None) -> dict[Hit, Overlap]:
    """The standing of each hit. Given each model's clan, only hits of one clan compete."""
    ranked = sorted(hits, key=rank_key)
    overlaps = {hit: Overlap() for hit in ranked}
    rivals = defaultdict(list)
    for rank, hit in enumerate(ranked):
        if clan := "all" if clans is None else clans.get(hit.model.name):
            rivals[hit.target.number, hit.strand, clan].append((hit.start, rank))
    better: dict[int, list[int]] = defaultdict(list)
    for group in rivals.values():
        reaching: list[int] = []
        for start, rank in sorted(group):
            reaching = [other for other in reaching if ranked[other].end > start]
            for other in reaching:
                better[max(rank, other)].append(min(rank, other))
            reaching.append(rank)
    for rank, others in better.items():
        overlap = overlaps[ranked[rank]]
        overlap.best = ranked[min(others)]
        overlap.winner = next((ranked[other] for other in sorted(others) if other not in better), None)
        for named in filter(None, (overlap.best, overlap.winner)):
            overlaps[named].is_named = True
    return overlaps


def without_losers(hits: Iterable[Hit], overlaps: Mapping[Hit, Overlap]) -> list[Hit]:
    """The hits that no winner overlaps."""
    return [hit for hit in hits if overlaps[hit].winner is None]


def shared_residues(hit: Hit, other: Hit) -> int:
    return min(hit.end, other.end) - max(hit.start, other.start)
