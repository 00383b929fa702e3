"""From a stream of sequences to batches. Where a sequence is cut depends on that sequence alone."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes, reverse_complement
from cmkit.arrays import edges_of
from cmkit.chunks import Chunk
from cmkit.filters.batch import Batch
from cmkit.kernels.arrays import Indices, NDArray
from cmkit.parallel import batches as in_runs
from cmkit.searching.hits import Target

#: A shorter sequence takes up this much of a batch, since its name and its bookkeeping need memory too.
_LEAST_WEIGHT = 50


class TargetChunk(NamedTuple):
    """The residues of a target from `offset` on. The first `repeated` of them also end the chunk before."""

    target: Target
    offset: int
    codes: Codes
    repeated: int
    is_last: bool


class TargetBatch(NamedTuple):
    """Chunks of the top strand, laid end to end. Chunk s is codes[edges[s] : edges[s + 1]]."""

    targets: tuple[Target, ...]
    offsets: Indices
    is_last: NDArray[np.bool_]
    codes: Codes
    edges: Indices
    #: The residues that no earlier chunk holds.
    residues: int

    @classmethod
    def of(cls, chunks: list[TargetChunk]) -> "TargetBatch":
        targets, offsets, codes, repeated, is_last = zip(*chunks, strict=True)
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


class StrandBatch:
    """Some chunks of a `TargetBatch`, on some strands."""

    def __init__(self, whole: TargetBatch, chosen: NDArray[np.bool_], strands: tuple[int, ...]) -> None:
        sizes, numbers = whole.edges[1:] - whole.edges[:-1], chosen.nonzero()[0]
        top = whole.codes if chosen.all() else whole.codes[np.repeat(chosen, sizes)]
        self._whole = whole
        self._numbers = np.concatenate([numbers[::strand] for strand in strands])
        self._strands = np.repeat(strands, len(numbers))
        is_first, is_last, forward = (
            whole.offsets[self._numbers] == 0,
            whole.is_last[self._numbers],
            self._strands > 0,
        )
        self.batch = Batch(
            np.concatenate([top if strand > 0 else reverse_complement(top) for strand in strands]),
            edges_of(sizes[self._numbers]),
            np.where(forward, is_first, is_last),
            np.where(forward, is_last, is_first),
        )

    def place(self, start: int, end: int) -> Place:
        """Where batch.codes[start:end] came from."""
        edges = self.batch.edges
        chunk = edges.searchsorted(start, "right") - 1
        number, strand = self._numbers[chunk], int(self._strands[chunk])
        first = int(self._whole.offsets[number] + (start - edges[chunk] if strand > 0 else edges[chunk + 1] - end))
        return Place(self._whole.targets[number], strand, first, first + int(end - start))


def overlapping(read: Iterable[Chunk], step: int, overlap: int) -> Iterator[TargetChunk]:
    """Chunks that start every `step` residues and share `overlap` with the next.

    A target's length grows as its chunks are taken, and is final with the last one.
    """
    count = 0
    for chunk in read:
        if chunk.is_first:
            target, offset, held = Target(chunk.name, chunk.description, count), 0, chunk.codes
            count += 1
        else:
            held = np.concatenate([held, chunk.codes])
        while len(held) > step + overlap:
            target.length = offset + step + overlap
            yield TargetChunk(target, offset, held[: step + overlap], overlap if offset else 0, False)
            offset, held = offset + step, held[step:]
        if chunk.is_last and len(held):
            target.length = offset + len(held)
            yield TargetChunk(target, offset, held, overlap if offset else 0, True)


def pack(cut: Iterable[TargetChunk], size: int) -> Iterator[TargetBatch]:
    """Batches that are closed once they hold `size` residues."""
    return map(TargetBatch.of, in_runs(cut, lambda chunk: max(len(chunk.codes), _LEAST_WEIGHT), size))


def read_ahead(
    packed: Iterable[TargetBatch], distance: int, *, within_target: bool
) -> Iterator[tuple[TargetBatch, int]]:
    """Each batch once `distance` residues from its start have been read, with the number of all residues read.

    With `within_target`, a batch does not wait for more than the end of its own last target.
    """
    waiting: deque[TargetBatch] = deque()
    weight = residues = 0
    for whole in packed:
        waiting.append(whole)
        weight += whole.weight
        residues += whole.residues
        while waiting and (
            weight >= distance
            or (within_target and (whole.is_last[-1] or waiting[0].targets[-1] is not whole.targets[-1]))
        ):
            weight -= waiting[0].weight
            yield waiting.popleft(), residues
    while waiting:
        yield waiting.popleft(), residues
