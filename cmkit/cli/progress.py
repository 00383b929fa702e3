"""Progress bars, which only a terminal gets."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from cmkit.log import prepared

Item = TypeVar("Item")

_DELAY_SECONDS = 1


@contextmanager
def progress(label: str, total: float | None = None, unit: str = "") -> Iterator[Callable[[float], object]]:
    """A function to call with each amount of work that is done. The bar shows after a second, and goes at the end.

    Without a unit, it shows only the share of the total.
    """
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    layout = None if unit else "{l_bar}{bar}| {elapsed}<{remaining}"
    bar = tqdm(
        desc=label, total=total, unit=unit, unit_scale=True, bar_format=layout, delay=_DELAY_SECONDS, leave=False
    )
    with bar, logging_redirect_tqdm([prepared()]):
        yield bar.update


def tracked(items: Iterable[Item], label: str, total: int | None = None, unit: str = " sequences") -> Iterator[Item]:
    """The items, counted on a bar."""
    with progress(label, total, unit) as advance:
        for item in items:
            yield item
            advance(1)
