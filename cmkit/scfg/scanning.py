"""Sliding windows along long sequences. Neighbouring windows share one chart, so each span is computed once."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes, reverse_complement
from cmkit.chunks import Chunk
from cmkit.kernels.arrays import Floats
from cmkit.parallel import ordered_map
from cmkit.scfg.background import Background
from cmkit.scfg.chart import Chart
from cmkit.scfg.compiling import Compiled
from cmkit.scfg.results import Window

#: The windows that one task decides on, and the least number that one chart holds.
TASK_WINDOWS = 1 << 15
CHART_WINDOWS = 1 << 10


class _Stretch(NamedTuple):
    """Residues from `offset` on, which hold the windows that start in [first, end) and all that overlap them."""

    name: str
    codes: Codes
    offset: int
    first: int
    end: int


def _stretches(chunks: Iterable[Chunk], width: int) -> Iterator[_Stretch]:
    held, offset, first = np.empty(0, dtype=np.uint8), 0, 0
    for chunk in chunks:
        if chunk.is_first:
            held, offset, first = held[:0], 0, 0
        held = np.concatenate([held, chunk.codes])
        while True:
            end, known = first + TASK_WINDOWS, offset + len(held)
            if end + 2 * width > known and not (chunk.is_last and first <= max(known - width, 0)):
                break
            yield _Stretch(chunk.name, held[: end + 2 * width - offset], offset, first, end)
            first, dropped = end, min(max(end - width - offset, 0), len(held))
            held, offset = held[dropped:], offset + dropped


def _window_bits(compiled: Compiled, background: Background, codes: Codes, width: int) -> Floats:
    step = max(CHART_WINDOWS, width)
    parts = (codes[at : at + step + width - 1] for at in range(0, len(codes) - width + 1, step))
    bits = np.concatenate([Chart(compiled, part, window=width).window_bits() for part in parts])
    # Rounding makes equal windows tie, wherever they lie.
    return (bits - background.window_bits(codes, width)).round(6)


def _peaks(bits: Floats, width: int, least_bits: float) -> Iterator[int]:
    """The windows that reach the threshold, and that no overlapping one beats. Of equal ones the first wins."""
    for at in np.flatnonzero((bits >= least_bits) & np.isfinite(bits)).tolist():
        start = max(at - width + 1, 0)
        if start + bits[start : at + width].argmax() == at:
            yield at


def scan_windows(
    compiled: Compiled, chunks: Iterable[Chunk], background: Background, width: int, least_bits: float, cpu: int | None
) -> Iterator[Window]:
    """The locally best windows of each strand, in order of position. A sequence shorter than `width` is one window."""

    def scan(stretch: _Stretch) -> list[Window]:
        span, found = min(width, len(stretch.codes)), []
        plus = _window_bits(compiled, background, stretch.codes, span)
        minus = _window_bits(compiled, background, reverse_complement(stretch.codes), span)
        peaks = [(at, 1, plus[at]) for at in _peaks(plus, span, least_bits)]
        peaks += [(len(minus) - 1 - at, -1, minus[at]) for at in _peaks(minus, span, least_bits)]
        for at, strand, bits in sorted(peaks, key=lambda peak: peak[0]):
            if stretch.first <= (start := stretch.offset + at) < stretch.end:
                found.append(Window(stretch.name, start, start + span, strand, float(bits)))
        return found

    for windows in ordered_map(scan, _stretches(chunks, width), cpu):
        yield from windows
