"""Places for the bases of a secondary structure, such that no two parts overlap.

Places are complex numbers, in units of one backbone step. Branches are laid out from the hairpins inwards, each
standing upright on the origin, and are rigid once made. Helices run straight through bulges and internal loops.
Where the branches of a junction collide, the junction opens between them or their first helices are stretched.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray

Places = NDArray[np.complexfloating]

PAIR_WIDTH = 1.7
#: The least distance between parts of different branches.
CLEARANCE = 1.3
#: An outer loop wider than this is bent into a ring.
_WIDEST_BASELINE = 70


class _Branch(NamedTuple):
    start: int
    #: The places of the bases from `start` on, the first and the last being a pair.
    places: Places


def lay_out(partners: Indices) -> Places:
    """The place of each base of a nested structure, with the imaginary axis pointing up."""
    waiting: list[_Branch] = []
    for end, start in enumerate(partners.tolist()):
        if 0 <= start < end:
            children = []
            while waiting and waiting[-1].start > start:
                children.append(waiting.pop())
            waiting.append(_close(start, end, children[::-1]))
    runs = _unpaired_runs(0, len(partners), waiting)
    if len(waiting) == 1 and sum(runs) <= _WIDEST_BASELINE:
        places = waiting[0].places
        return np.concatenate([_tail(places, -1, runs[0])[::-1], places, _tail(places, 1, runs[1])])
    if all((child.places[1:-1].imag > 0.9).all() for child in waiting):
        line = _baseline(waiting, runs)
        if np.ptp(line.real) <= _WIDEST_BASELINE:
            return line
    return _junction(waiting, runs)


def _unpaired_runs(start: int, end: int, children: list[_Branch]) -> list[int]:
    starts = [child.start for child in children] + [end]
    ends = [start] + [child.start + len(child.places) for child in children]
    return [after - before for before, after in zip(ends, starts, strict=True)]


def _close(start: int, end: int, children: list[_Branch]) -> _Branch:
    """The branch that the pair (start, end) closes."""
    left, right = complex(-PAIR_WIDTH / 2), complex(PAIR_WIDTH / 2)
    runs = _unpaired_runs(start + 1, end, children)
    if not children:
        inside = _arc(left, right, runs[0])
    elif len(children) == 1:
        inside = _internal_loop(left, right, children[0].places, runs)
    else:
        inside = _junction(children, runs)
    return _Branch(start, np.concatenate([[left], inside, [right]]))


def _radius(chords: NDArray[np.float64]) -> float:
    """The radius at which the chords go once round a circle."""
    low, high = chords.max() / 2, chords.sum()
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if np.arcsin(chords / (2 * middle)).sum() > np.pi else (low, middle)
    return high


def _arc(start: complex, end: complex, count: int) -> Places:
    """`count` places between two others, a step apart on an arc that bulges to the left; straight if too few."""
    steps, span = count + 1, abs(end - start)
    shares = np.arange(1, steps) / steps
    if steps <= span * 1.001 or not count:
        return start + (end - start) * shares
    low, high = 0.0, 2 * np.pi
    for _ in range(30):
        turn = (low + high) / 2
        low, high = (turn, high) if np.sin(turn / 2) / np.sin(turn / 2 / steps) > span else (low, turn)
    return start + (end - start) * (np.exp(-1j * turn * shares) - 1) / (np.exp(-1j * turn) - 1)


def _internal_loop(left: complex, right: complex, child: Places, runs: list[int]) -> Places:
    if not any(runs):
        return child + 1j
    rise = max(1 + 0.28 * sum(runs), 0.42 * (max(runs) + 1))
    while True:
        raised = child + 1j * rise
        sides = _arc(left, raised[0], runs[0]), _arc(raised[-1], right, runs[1])
        loop = np.concatenate(
            [_outline(np.r_[left, sides[0], raised[0]]), _outline(np.r_[raised[-1], sides[1], right])]
        )
        if not _collide(loop, _outline(raised[1:-1]), 0.95):
            return np.concatenate([sides[0], raised, sides[1]])
        rise += max(0.5, 0.1 * rise)


def _outline(places: Places) -> Places:
    """The places, and further points along any long step of the backbone between them."""
    lengths = np.abs(np.diff(places))
    extra = [np.linspace(places[at], places[at + 1], int(lengths[at]) + 2) for at in np.flatnonzero(lengths > 1.5)]
    return np.concatenate([places, *extra])


def _near(points: Places, others: Places, distance: float) -> Places:
    """The points within reach of the box round the others."""
    if not len(others):
        return others
    inside = (points.real > others.real.min() - distance) & (points.real < others.real.max() + distance)
    return points[inside & (points.imag > others.imag.min() - distance) & (points.imag < others.imag.max() + distance)]


def _collide(one: Places, other: Places, distance: float = CLEARANCE) -> bool:
    one = _near(one, other, distance)
    other = _near(other, one, distance)
    return any((np.abs(one[at : at + 256, None] - other) < distance).any() for at in range(0, len(one), 256))


def _lengthened(branch: Places) -> Places:
    """A branch whose first helix is a step longer. Its pairs share the stretch."""
    upright = (np.abs(branch.real + PAIR_WIDTH / 2) < 1e-6) & (np.abs(branch + branch[::-1].conjugate()) < 1e-6)
    last_pair = max(int(upright.argmin()) - 1, 1)
    depth = np.minimum(np.arange(len(branch)), np.arange(len(branch))[::-1])
    return branch + 1j * np.minimum(depth / last_pair, 1)


class _Ring:
    """A junction being arranged: gap g comes before child g, and the closing pair lies across the origin."""

    def __init__(self, children: list[_Branch], runs: list[int]) -> None:
        self.children = [child.places for child in children]
        self.runs = runs
        #: The length of backbone in each gap.
        self.gaps = np.array(runs) + 1.0
        self.gaps[self.gaps == 1] = CLEARANCE + 0.05

    def place(self) -> None:
        steps = np.maximum(np.array(self.runs) + 1, self.gaps.astype(int))
        chords = np.concatenate(
            [[*[gap / count] * count, PAIR_WIDTH] for gap, count in zip(self.gaps, steps, strict=True)]
        )
        self.radius = _radius(chords)
        angles = 2 * np.arcsin(chords / (2 * self.radius))
        pairs = np.cumsum(steps + 1) - 1
        self.height = np.sqrt(self.radius**2 - PAIR_WIDTH**2 / 4)
        self.half_pair = angles[-1] / 2
        #: Angles run clockwise from straight down. The last is that of the closing pair, a full turn.
        self.angles = np.cumsum(angles)[pairs]

    def _moved(self, child: int, places: Places) -> Places:
        return 1j * self.height - np.exp(-1j * self.angles[child]) * (places + 1j * self.height)

    def _run(self, gap: int) -> Places:
        first, last = (self.angles[gap - 1] if gap else 0) + self.half_pair, self.angles[gap] - self.half_pair
        return 1j * self.height - 1j * self.radius * np.exp(-1j * np.linspace(first, last, self.runs[gap] + 2)[1:-1])

    def places(self) -> Places:
        parts = [self._run(0)]
        for child, places in enumerate(self.children):
            parts += [self._moved(child, places), self._run(child + 1)]
        return np.concatenate(parts)

    def collisions(self) -> Iterator[tuple[int, int]]:
        """Children that collide; -1 is the stem below the closing pair, and a child against itself is the ring."""
        clouds, unpaired = {}, np.concatenate([self._run(gap) for gap in range(len(self.runs))])
        for child, outline in enumerate(map(_outline, self.children)):
            cloud = clouds[child] = self._moved(child, outline)
            aside = cloud[np.abs(outline.real) > PAIR_WIDTH]
            if (np.abs(aside - 1j * self.height) < self.radius + 0.6).any() or _collide(cloud, unpaired, 0.95):
                yield child, child
            if ((cloud.imag < 0) & (np.abs(cloud.real) < PAIR_WIDTH / 2 + CLEARANCE - 0.3)).any():
                yield -1, child
        yield from (
            pair for pair in combinations(clouds, 2) if _collide(clouds[pair[0]], clouds[pair[1]], CLEARANCE - 0.2)
        )

    def relieve(self, first: int, second: int) -> None:
        if first == second:
            self.children[first] = _lengthened(self.children[first])
            return
        between = np.zeros(len(self.gaps), dtype=bool)
        between[first + 1 : second + 1] = True
        if self.angles[second] - (self.angles[first] if first >= 0 else 0) > np.pi:
            between = ~between
        self.gaps[between] += max(0.4, 0.04 * self.radius) / between.sum()


def _junction(children: list[_Branch], runs: list[int]) -> Places:
    """Children and unpaired bases round a circle that the closing pair completes, leaving room for its stem."""
    ring = _Ring(children, runs)
    while True:
        ring.place()
        collisions = list(ring.collisions())
        if not collisions:
            return ring.places()
        for first, second in collisions:
            ring.relieve(first, second)


def _tail(branch: Places, side: int, count: int) -> Places:
    """Unpaired bases that lead away from a lone branch: to the side if there is room, or else straight down."""
    sideways = side * (PAIR_WIDTH / 2 + 0.6 + np.arange(count)) - 0.8j
    if _collide(sideways, _outline(branch), 0.99):
        return side * PAIR_WIDTH / 2 - 1j * np.arange(1, count + 1)
    return sideways


def _baseline(children: list[_Branch], runs: list[int]) -> Places:
    """Children standing side by side on a line of unpaired bases, which is stretched where they need room."""
    parts: list[Places] = [np.arange(runs[0], dtype=complex)]
    free = float(runs[0])
    for child, run in zip(children, runs[1:], strict=True):
        places: Places = child.places + free + PAIR_WIDTH / 2
        standing, shift = _outline(np.concatenate(parts)), 0.0
        while len(parts) > 1 and _collide(standing[standing.imag > 0.1], _outline(places) + shift):
            shift += 0.5
        parts[-1] += shift * np.arange(1, len(parts[-1]) + 1) / (len(parts[-1]) + 1)
        parts += [places + shift, places[-1] + shift + np.arange(1, run + 1)]
        free = places[-1].real + shift + run + 1
    return np.concatenate(parts)
