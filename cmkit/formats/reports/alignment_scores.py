"""cmalign's table of scores, in Infernal's columns. A figure that cmkit does not keep is written as `-`."""

from collections.abc import Iterable, Sequence
from typing import IO

from cmkit.aligning.job import SequenceScore
from cmkit.formats.reports.marks import cut_ends

_COLUMNS = {
    **{"length": 6, "cm from": 7, "cm to": 7, "trunc": 5, "bit sc": 8, "avg pp": 6},
    **{"band calc": 9, "alignment": 9, "total": 9, "mem (Mb)": 8},
}
_VERBOSE_COLUMNS = {"tau": 7, "thresh1": 7, "thresh2": 7, "failover": 8}
_TIMES_WIDTH = 31


def write_scores(scores: Sequence[SequenceScore], stream: IO[str], verbose: bool = False) -> None:
    columns = _COLUMNS | _VERBOSE_COLUMNS if verbose else _COLUMNS
    index_width = max(len(str(len(scores))), 3)
    name_width = max([len("seq name"), *(len(score.name) for score in scores)])

    def line(opening: str, index: object, name: str, fields: Iterable[object]) -> str:
        rest = "".join(f"  {text:>{width}}" for text, width in zip(fields, columns.values(), strict=True))
        return f"{opening} {index:>{index_width}}  {name:<{name_width}}{rest}\n"

    titles = line("#", "idx", "seq name", columns)
    for text in (f"{'running time (s)':^{_TIMES_WIDTH}}", "-" * _TIMES_WIDTH):
        stream.write(("#".ljust(titles.rindex("band calc")) + text).ljust(len(titles) - 1) + "\n")
    stream.write(titles)
    stream.write(line("#", "-" * index_width, "-" * name_width, ("-" * width for width in columns.values())))
    for index, score in enumerate(scores, 1):
        fields = [score.length, *model_bounds(score.model_start, score.model_end), cut_ends(score.cut_5, score.cut_3)]
        fields += [f"{score.score_bits:.2f}", "-" if score.mean_posterior is None else f"{score.mean_posterior:.3f}"]
        fields += ["-", f"{score.seconds:.2f}", f"{score.seconds:.2f}"]
        stream.write(line(" ", index, score.name, fields + ["-"] * (len(columns) - len(fields))))


def model_bounds(start: int, end: int) -> tuple[int, int]:
    """The first and last consensus position, counted from 1; both are -1 if none holds a residue."""
    return (start + 1, end) if start < end else (-1, -1)
