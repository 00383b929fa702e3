"""From a stream of sequences to blocks of work. Where a sequence is cut depends on that sequence alone."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmkit.alphabet import Codes, reverse_complement
from cmkit.filters.settings import Batch
from cmkit.kernels.arrays import Indices
from cmkit.parallel import batches
from cmkit.pieces import Piece
from cmkit.searching.hits import Target

#: A shorter sequence takes up this much of a block, since its name and its bookkeeping need memory too.
_LEAST_WEIGHT = 50


class Segment(NamedTuple):
    """The residues of a target from `offset` on. The first `repeated` of them also end the segment before."""

    target: Target
    offset: int
    codes: Codes
    repeated: int
    is_last: bool


@dataclass(frozen=True, eq=False)
class Block:
    """Segments of the top strand, laid end to end. Segment s is codes[edges[s] : edges[s + 1]]."""

    targets: tuple[Target, ...]
    offsets: Indices
    is_last: NDArray[np.bool_]
    codes: Codes
    edges: Indices
    #: The residues that no earlier segment holds.
    residues: int

    @classmethod
    def of(cls, segments: list[Segment]) -> "Block":
        targets, offsets, codes, repeated, is_last = zip(*segments, strict=True)
        edges = np.cumsum([0, *map(len, codes)])
        residues = int(edges[-1]) - sum(repeated)
        return cls(targets, np.array(offsets), np.array(is_last), np.concatenate(codes), edges, residues)

    @property
    def weight(self) -> int:
        return max(self.residues, _LEAST_WEIGHT * len(self.targets))


class Place(NamedTuple):
    """Residues [start, end) of a target, counted on the top strand."""

    target: Target
    strand: int
    start: int
    end: int


class Part:
    """Some segments of a block, on some strands, as a batch."""

    def __init__(self, block: Block, chosen: NDArray[np.bool_], strands: tuple[int, ...]) -> None:
        sizes, numbers = np.diff(block.edges), np.flatnonzero(chosen)
        top = block.codes if chosen.all() else block.codes[np.repeat(chosen, sizes)]
        self._block = block
        self._segments = np.concatenate([numbers[::strand] for strand in strands])
        self._strands = np.repeat(strands, len(numbers))
        is_first, is_last, forward = (
            block.offsets[self._segments] == 0,
            block.is_last[self._segments],
            self._strands > 0,
        )
        self.batch = Batch(
            np.concatenate([top if strand > 0 else reverse_complement(top) for strand in strands]),
            np.append(0, np.cumsum(sizes[self._segments])),
            np.where(forward, is_first, is_last),
            np.where(forward, is_last, is_first),
        )

    def place(self, start: int, end: int) -> Place:
        """Where batch.codes[start:end] came from."""
        edges = self.batch.edges
        piece = edges.searchsorted(start, "right") - 1
        segment, strand = self._segments[piece], int(self._strands[piece])
        first = int(self._block.offsets[segment] + (start - edges[piece] if strand > 0 else edges[piece + 1] - end))
        return Place(self._block.targets[segment], strand, first, first + int(end - start))


def cut(pieces: Iterable[Piece], step: int, overlap: int) -> Iterator[Segment]:
    """Segments that start every `step` residues and share `overlap` with the next.

    A target's length grows as its segments are taken, and is final with the last one.
    """
    count = 0
    for piece in pieces:
        if piece.is_first:
            target, offset, held = Target(piece.name, piece.description, count), 0, piece.codes
            count += 1
        else:
            held = np.concatenate([held, piece.codes])
        while len(held) > step + overlap:
            target.length = offset + step + overlap
            yield Segment(target, offset, held[: step + overlap], overlap if offset else 0, False)
            offset, held = offset + step, held[step:]
        if piece.is_last and len(held):
            target.length = offset + len(held)
            yield Segment(target, offset, held, overlap if offset else 0, True)


def pack(segments: Iterable[Segment], size: int) -> Iterator[Block]:
    """Blocks that are closed once they hold `size` residues."""
    return map(Block.of, batches(segments, lambda segment: max(len(segment.codes), _LEAST_WEIGHT), size))


def read_ahead(blocks: Iterable[Block], distance: int, *, within_target: bool) -> Iterator[tuple[Block, int]]:
    """Each block once `distance` residues from its start have been read, with the number of all residues read.

    With `within_target`, a block does not wait for more than the end of its own last target.
    """
    waiting: deque[Block] = deque()
    weight = residues = 0
    for block in blocks:
        waiting.append(block)
        weight += block.weight
        residues += block.residues
        while waiting and (
            weight >= distance
            or (within_target and (block.is_last[-1] or waiting[0].targets[-1] is not block.targets[-1]))
        ):
            weight -= waiting[0].weight
            yield waiting.popleft(), residues
    while waiting:
        yield waiting.popleft(), residues
