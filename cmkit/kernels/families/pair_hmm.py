"""How likely each residue of one sequence is to be aligned with each residue of another."""

import math

import numpy as np

from cmkit.kernels.arrays import Floats
from cmkit.kernels.runtime.jit import helper, lean_kernel
from cmkit.kernels.runtime.vector import FLUSH_DENORMALS, peek, poke, set_float_mode


@helper
def _advance(odds: Floats, first: int, step: int, gaps: Floats, lines: Floats, leading: float) -> float:
    """Move `lines` on by the residue whose odds are at first, first + step, ...; returns what they were divided by.

    lines[0, j] is the weight of the alignments with j residues of the other sequence, and lines[1:3, j] that of those
    which end in a short or a long gap in it. `leading` is the weight of the gap before any match.
    """
    width = lines.shape[1]
    short_open, short_more, long_open, long_more = gaps[0, 0], gaps[0, 1], gaps[1, 0], gaps[1, 1]
    diagonal, short, long, greatest = lines[0, 0], 0.0, 0.0, leading
    lines[0, 0] = leading
    for j in range(1, width):
        match = diagonal * peek(odds, first + (j - 1) * step)
        diagonal = peek(lines, j)
        short_down, long_down = peek(lines, width + j), peek(lines, 2 * width + j)
        poke(lines, j, match + short + long + short_down + long_down)
        poke(lines, width + j, short_open * match + short_more * short_down)
        poke(lines, 2 * width + j, long_open * match + long_more * long_down)
        short, long = short_open * match + short_more * short, long_open * match + long_more * long
        greatest = max(greatest, match + long_down)
    if 1e-30 < greatest < 1e30:
        return 1.0
    for cell in range(3 * width):
        poke(lines, cell, peek(lines, cell) / greatest)
    return greatest


@lean_kernel
def match_posteriors(odds: Floats, gaps: Floats, lines: Floats, logs: Floats, posteriors: Floats) -> None:
    """Set posteriors[i, j], over all alignments with a match in which no two gaps touch.

    An alignment weighs the product of odds[i, j] over its matches and of a weight for each gap. gaps: [3, 2], the
    weights of a gap's first and of each further residue, for short, long and terminal gaps; an inner gap has the sum
    of the first two kinds. lines: [3, m + 1] and logs: [n], for working.
    """
    n, m = odds.shape
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    total = 0.0
    # Backwards, storing the weight of all that follows a match; then forwards, multiplying by all that precedes it.
    for step in range(-1, 2, 2):
        log_scale, leading = 0.0, gaps[2, 0]
        for j in range(m + 1):
            lines[0, j], lines[1, j], lines[2, j] = gaps[2, 0] * gaps[2, 1] ** (j - 1.0) if j else 1.0, 0.0, 0.0
        for done in range(n):
            i = done if step > 0 else n - 1 - done
            if step < 0:
                logs[i] = log_scale
                for j in range(m):
                    poke(posteriors, i * m + j, peek(odds, i * m + j) * peek(lines, m - 1 - j))
            else:
                factor = math.exp(min(log_scale + logs[i] - total, 600.0))
                for j in range(m):
                    poke(posteriors, i * m + j, peek(posteriors, i * m + j) * peek(lines, j) * factor)
            divisor = _advance(odds, i * m + (0 if step > 0 else m - 1), step, gaps, lines, leading)
            log_scale += math.log(divisor)
            leading *= gaps[2, 1] / divisor
        if step < 0:
            # The first match is in row 0 or in column 0.
            total = -math.inf
            for k in range(1 - m, n):
                i, j = max(k, 0), max(-k, 0)
                log = logs[i] + math.log(posteriors[i, j])
                if k:
                    log += math.log(gaps[2, 0]) + (i + j - 1) * math.log(gaps[2, 1])
                if log > -math.inf:
                    total = max(total, log) + math.log1p(math.exp(-abs(total - log)))
    set_float_mode(mode)
