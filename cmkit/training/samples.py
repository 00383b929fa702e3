"""A few items that stand for many."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

_Item = TypeVar("_Item")


def evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    """A sample that reaches from the first to the last."""
    return [items[at] for at in np.linspace(0, len(items) - 1, min(len(items), most), dtype=np.int64)]
