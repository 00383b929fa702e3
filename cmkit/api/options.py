"""What the keywords of the public functions may hold. A keyword has one meaning and one range in all of them."""

import functools
import inspect
import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload

import numpy as np

from cmkit.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
One = TypeVar("One")
Other = TypeVar("Other")

#: Names, their type, the test of a value, and the words for both. A keyword whose default is a bool needs no entry.
_KINDS: list[tuple[str, Any, Callable[[Any], bool], str]] = [
    ("hmm_only", (bool, np.bool_), lambda value: True, "True or False"),
    ("add cpu order seed", Integral, lambda value: value >= 0, "a whole number of 0 or more"),
    (
        "count iterations max_length motifs rounds starts window",
        Integral,
        lambda value: value > 0,
        "a whole number above 0",
    ),
    ("strand", Integral, lambda value: value in (1, -1), "1 or -1"),
    ("include_score_bits score_bits", Real, lambda value: not math.isnan(value), "a number"),
    ("gamma prior_weight tolerance", Real, lambda value: 0 <= value < math.inf, "a number of 0 or more"),
    ("e_value include_e_value matrix_mb", Real, lambda value: value > 0, "a number above 0"),
    ("entropy_bits exponent megabases search_space_mb", Real, lambda value: 0 < value < math.inf, "a number above 0"),
    ("fragthresh min_posterior symfrac", Real, lambda value: 0 <= value <= 1, "a number from 0 to 1"),
    ("p_value sensitivity tau", Real, lambda value: 0 < value <= 1, "a probability above 0"),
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
    parameters = inspect.signature(function).parameters
    rules = _RULES | {name: _RULES["hmm_only"] for name, own in parameters.items() if isinstance(own.default, bool)}

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Result:
        given = {name: value for name, value in kwargs.items() if value is not None or name not in parameters}
        for name in given.keys() & rules.keys():
            kind, holds, words = rules[name]
            if not isinstance(given[name], kind):
                raise TypeError(f"{name} must be {words}, not {type(given[name]).__name__}")
            if not holds(given[name]):
                raise InputError(f"{name} is {given[name]}, but must be {words}.")
        return function(*args, **given)

    return call


class taking(Generic[Arguments]):
    """Give a function whose last parameter is `settings` the fields of the dataclass `options` as keywords instead.

    `settings` is the subclass that adds what only the command can ask for.
    """

    def __init__(self, options: Callable[Arguments, object], settings: type) -> None:
        self._options, self._settings = options, settings

    @overload
    def __call__(self, function: Callable[[One, Any], Result]) -> Callable[Concatenate[One, Arguments], Result]: ...

    @overload
    def __call__(
        self, function: Callable[[One, Other, Any], Result]
    ) -> Callable[Concatenate[One, Other, Arguments], Result]: ...

    def __call__(self, function: Any) -> Any:
        own, keywords = inspect.signature(function), inspect.signature(self._options).parameters

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            chosen = {name: kwargs.pop(name) for name in keywords.keys() & kwargs.keys()}
            return function(*args, **kwargs, settings=self._settings(**chosen))

        vars(call)["__signature__"] = own.replace(parameters=[*list(own.parameters.values())[:-1], *keywords.values()])
        call.__doc__ = f"{inspect.getdoc(function)}\n\n{inspect.getdoc(self._options)}"
        return checked(call)
