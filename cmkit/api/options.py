"""What the keywords of the public functions may hold. A keyword has one meaning and one range in all of them."""

import functools
import inspect
import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from cmkit.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: Names, their type, the test of a value, and the words for both.
_KINDS: list[tuple[str, Any, Callable[[Any], bool], str]] = [
    (
        "banded both_strands calibrate cyk dna fix_structure force hand hmm_only local match_only null3 "
        "optimal_accuracy pairs posteriors remove_overlaps spans tree truncated viterbi",
        (bool, np.bool_),
        lambda value: True,
        "True or False",
    ),
    ("add cpu order seed", Integral, lambda value: value >= 0, "a whole number of 0 or more"),
    ("count iterations max_length motifs starts window", Integral, lambda value: value > 0, "a whole number above 0"),
    ("strand", Integral, lambda value: value in (1, -1), "1 or -1"),
    ("include_score_bits score_bits", Real, lambda value: not math.isnan(value), "a number"),
    ("gamma prior_weight tolerance", Real, lambda value: 0 <= value < math.inf, "a number of 0 or more"),
    ("e_value include_e_value matrix_mb", Real, lambda value: value > 0, "a number above 0"),
    ("entropy_bits exponent megabases search_space_mb", Real, lambda value: 0 < value < math.inf, "a number above 0"),
    ("fragthresh min_posterior symfrac", Real, lambda value: 0 <= value <= 1, "a number from 0 to 1"),
    ("p_value tau", Real, lambda value: 0 < value <= 1, "a probability above 0"),
    (
        "by comment cutoff format method name preset prior scheduler structure weighting",
        str,
        lambda value: True,
        "text",
    ),
]
_RULES = {name: kind[1:] for kind in _KINDS for name in kind[0].split()}


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Refuse a keyword of the wrong type or out of its range, before any work. None asks for the default."""

    known = _RULES.keys() | inspect.signature(function).parameters.keys()

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Result:
        given = {name: value for name, value in kwargs.items() if value is not None or name not in known}
        for name in given.keys() & _RULES.keys():
            kind, holds, words = _RULES[name]
            if not isinstance(given[name], kind):
                raise TypeError(f"{name} must be {words}, not {type(given[name]).__name__}")
            if not holds(given[name]):
                raise InputError(f"{name} is {given[name]}, but must be {words}.")
        return function(*args, **given)

    return call


def require_choice(name: str, value: object, choices: Any) -> None:
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}.", f"Choose from {', '.join(map(repr, choices))}.")
