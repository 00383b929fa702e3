"""A model as a secondary structure: darker where it is more surely present, with its conserved letters in colour."""

from typing import NamedTuple

import numpy as np

from cmkit.draw.layout import Places, lay_out
from cmkit.draw.picture import CHARACTER_WIDTH, FAINT, INK, Box, Disc, Label, Line, Picture, Point, Shape, shorten
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.codes import ML, MP, MR
from cmkit.model.cm import Model
from cmkit.model.projection import occupancy

#: A letter is shown from this probability on.
CONSERVED = 0.5
#: Points of viridis (Nathaniel Smith and Stéfan van der Walt; CC0), from light to dark.
_SCALE = np.array([[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]])
_STEP, _MARGIN, _HEADER, _LEGEND_HEIGHT, _LEGEND_WIDTH = 20.0, 30.0, 56.0, 78.0, 400.0
_KNOT_COLOUR = "#e9b384"


class Usage(NamedTuple):
    """For each consensus position: the chance that it holds a base, that it holds half a pair, and of each letter."""

    present: Floats
    paired: Floats
    letters: Floats


def position_usage(model: Model) -> Usage:
    tree, visits = model.tree, occupancy(model)
    letters, paired = np.zeros((model.length, 4)), np.zeros(model.length)
    left, right = tree.node_start[tree.state_node], tree.node_end[tree.state_node] - 1
    expected = model.emissions * visits[:, None]
    pairs = tree.state_type == MP
    for kind, positions, summed_axis in ((ML, left, 2), (MR, right, 1)):
        singles = tree.state_type == kind
        letters[positions[singles]] += expected[singles, :4]
        letters[positions[pairs]] += expected[pairs].reshape(-1, 4, 4).sum(axis=summed_axis)
        paired[positions[pairs]] = visits[pairs]
    present = letters.sum(axis=1)
    return Usage(present, paired, letters / np.maximum(present, 1e-300)[:, None])


def grey(probability: float) -> str:
    return "#" + f"{round(225 - 215 * min(max(probability, 0), 1)):02x}" * 3


def letter_colour(probability: float) -> str:
    stops = np.linspace(CONSERVED, 1, len(_SCALE))
    return "#" + "".join(f"{round(np.interp(probability, stops, channel)):02x}" for channel in _SCALE.T)


def heading(model: Model, detail: str) -> list[Shape]:
    return [Label(16, 20, shorten(model.name, 38), 16, bold=True), Label(16, 40, detail, colour=FAINT)]


def draw_structure(model: Model) -> Picture:
    """The consensus structure, with a legend, numbered positions, and marks at the 5' and 3' ends."""
    partners, usage = model.tree.partners, position_usage(model)
    places = lay_out(partners) * _STEP
    if not _hangs(partners):
        places = places.conjugate()
    detail = f"{model.length} positions, {model.pair_count} base pairs"
    if model.pseudoknots:
        detail += f"; {len(model.pseudoknots)} more in pseudoknots (orange)"
    width = max(np.ptp(places.real) + 2 * _MARGIN + 2 * _STEP, _LEGEND_WIDTH, 32 + 12 * CHARACTER_WIDTH * len(detail))
    places += complex((width - places.real.min() - places.real.max()) / 2, _HEADER + _MARGIN - places.imag.min())
    bottom = places.imag.max() + _MARGIN + 6
    points = [(place.real, place.imag) for place in places.tolist()]

    shapes = heading(model, detail)
    shapes += [Line([points[left], points[right]], _KNOT_COLOUR) for left, right in model.pseudoknots]
    shapes.append(Line(points, "#b5b5b5", 1.2))
    for left in np.flatnonzero(partners > np.arange(model.length)):
        shapes.append(Line([points[left], points[partners[left]]], grey(usage.paired[left]), 3))
    for point, present, letters in zip(points, usage.present, usage.letters, strict=True):
        shapes += _base(point, present, letters)
    shapes += _numbers(places, partners) + _legend((width - _LEGEND_WIDTH) / 2 + 20, bottom)
    return Picture(f"Consensus structure of {model.name}", width, bottom + _LEGEND_HEIGHT, shapes)


def _hangs(partners: Indices) -> bool:
    """Whether one stem closes a junction and all else. Such structures, as tRNA, are drawn with their ends on top."""
    paired = np.flatnonzero(partners >= 0)
    opens = partners[paired] > paired
    return bool(len(paired) and partners[paired[0]] == paired[-1] and (opens[1:] > opens[:-1]).sum() > 1)


def _base(point: Point, present: float, letters: Floats) -> list[Shape]:
    probability = letters.max()
    if probability < CONSERVED:
        return [Disc(*point, 4.5, grey(present))]
    ink = "#ffffff" if probability > 0.71 else "#000000"
    return [
        Disc(*point, 8.4, letter_colour(probability), grey(present), 1.8),
        Label(*point, "ACGU"[letters.argmax()], 11.5, "middle", ink, bold=True),
    ]


def _numbers(places: Places, partners: Indices) -> list[Shape]:
    """The ends and every tenth position, each on the side of its base that has the most room."""
    last = len(places) - 1
    marks = [(0, "5′"), (last, "3′"), *((position, str(position + 1)) for position in range(9, last, 10))]
    pairs = np.flatnonzero(partners >= 0)
    taken = np.concatenate([places, (places[1:] + places[:-1]) / 2, (places[pairs] + places[partners[pairs]]) / 2])
    labels: list[Shape] = []
    for position, text in marks:
        reach = 17 + 1.5 * len(text)
        options = places[position] + reach * np.exp(2j * np.pi * np.arange(16) / 16)
        room = np.abs(options[:, None] - taken[np.abs(taken - places[position]) < 4 * _STEP])
        best = (np.minimum(room.min(axis=1), reach - 1) - 0.01 * (_STEP / (room + 1)).sum(axis=1)).argmax()
        is_end = not text.isdigit()
        if is_end or room[best].min() > 0.85 * reach:
            spot = options[best]
            labels.append(
                Label(spot.real, spot.imag, text, 14 if is_end else 9, "middle", INK if is_end else FAINT, is_end)
            )
            taken = np.append(taken, spot)
    return labels


def _legend(x: float, y: float) -> list[Shape]:
    shapes: list[Shape] = []
    for left, title, colour, lowest in (
        (x, "Base or pair is present", grey, 0.0),
        (x + 200, "Probability of the letter", letter_colour, CONSERVED),
    ):
        shapes.append(Label(left, y + 8, title, 11))
        shapes += [
            Box(left + 8 * at, y + 18, 8.5, 10, colour(value)) for at, value in enumerate(np.linspace(lowest, 1, 20))
        ]
        for share in (0, 0.5, 1):
            shapes.append(
                Label(left + 160 * share, y + 38, f"{lowest + share * (1 - lowest):.0%}", 10, "middle", FAINT)
            )
    return [*shapes, Disc(x + 4, y + 58, 4.5, grey(1)), Label(x + 14, y + 58, f"No letter reaches {CONSERVED:.0%}", 11)]
