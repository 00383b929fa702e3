"""Types, options and rules that commands share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from cmkit.formats.io.sink import check_outputs

Settings = TypeVar("Settings")
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

#: The key in `Context.meta` of the names of the options on the command line.
GIVEN = "cmkit.given"
_SWITCHED = "cmkit.switched"


class _File(click.Path):
    """A file's name, or `-`. The shell completes it; faults are left to the code that opens it."""

    def __init__(self) -> None:
        super().__init__(allow_dash=True, readable=False)
        self.name = "file"


#: Before a command runs, each OUTPUT is checked: it can be written, and is neither an INPUT nor another OUTPUT.
INPUT, OUTPUT = _File(), _File()
POSITIVE = click.FloatRange(min=0, min_open=True)
PROBABILITY = click.FloatRange(0, 1, min_open=True, max_open=True)
ALIGNMENT_FORMAT = click.Choice(
    ["stockholm", "pfam", "afa", "a2m", "clustal", "clustallike", "phylip", "phylips", "psiblast", "selex"],
    case_sensitive=False,
)

cpu = click.option(
    "--cpu", type=click.IntRange(min=0), metavar="N", help="Use N threads; 0 means one. [default: all that are allowed]"
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on the workers of this dask scheduler.")


class Later(click.Option):
    """An option that a release added to an old command. Abbreviations that meant an older option still do."""

    def __init__(self, *args: Any, release: int = 2, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.release = release


def switch(flag: str, help: str | None, **values: object) -> Decorator:
    """A flag that gives fields of the job's settings these values. Without `help`, only the manual describes it."""

    def record(ctx: click.Context, option: click.Parameter, is_given: bool) -> None:
        ctx.meta.setdefault(_SWITCHED, {}).update(values if is_given else {})

    own = f"switch_{flag.encode().hex()}"
    return click.option(flag, own, is_flag=True, expose_value=False, callback=record, help=help, hidden=not help)


def settings_from(kind: Callable[..., Settings], given: dict[str, Any], **others: object) -> Settings:
    """A job's settings, from the switches and from each option that is named after a field."""
    chosen = {name: given[name] for name in inspect.signature(kind).parameters if given.get(name) is not None}
    return kind(**others | chosen | click.get_current_context().meta.get(_SWITCHED, {}))


def decorated(function: Callable[..., Any], decorators: Sequence[Decorator]) -> Callable[..., Any]:
    """As if the decorators stood above the function in this order."""
    for decorate in reversed(decorators):
        function = decorate(function)
    return function


def check_files(inputs: list[str], outputs: list[str]) -> None:
    if sum(path in ("-", "/dev/stdin") for path in inputs) > 1:
        raise click.UsageError("only one input can come from standard input; give the other as a file.")
    check_outputs(outputs, inputs)


def given_options() -> set[str]:
    """Every name of each option that is on the command line."""
    return click.get_current_context().meta[GIVEN]


def _hidden(specs: tuple[str, ...], callback: Callable[..., None] | None) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for spec in specs:
            name = spec.removesuffix("=")
            # click folds the case of the names that it derives, which would make one option of --F1 and --f1.
            own = f"unused_{name.encode().hex()}"
            click.option(name, own, is_flag=name == spec, hidden=True, expose_value=False, callback=callback)(function)
        return function

    return decorate


def no_effect(*specs: str) -> Decorator:
    """Accept options that only tune Infernal's internals. "--name=" takes a value, and "--name" none."""
    return _hidden(specs, None)


def refused(reason: str, *specs: str) -> Decorator:
    """Refuse options by name, saying why or what to use instead. They are written as for `no_effect`."""

    def refuse(ctx: click.Context, option: click.Parameter, value: object) -> None:
        if option.opts[0] in ctx.meta[GIVEN] and not ctx.resilient_parsing:
            raise click.UsageError(f"{option.opts[0]} is not supported: {reason}", ctx)

    return _hidden(specs, refuse)


def _rule(fault_in: Callable[[set[str]], str | None]) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def checked(*args: Any, **kwargs: Any) -> Any:
            if fault := fault_in(given_options()):
                raise click.UsageError(fault, click.get_current_context())
            return function(*args, **kwargs)

        return checked

    return decorate


def exclusive(*names: str) -> Decorator:
    """At most one of these options may be given."""

    def fault_in(given: set[str]) -> str | None:
        present = [name for name in names if name in given]
        return f"{' and '.join(present)} cannot be used together; choose one." if len(present) > 1 else None

    return _rule(fault_in)


def requires(name: str, *needed: str) -> Decorator:
    """The first option makes sense only with at least one of the others."""

    def fault_in(given: set[str]) -> str | None:
        return f"{name} needs {' or '.join(needed)}." if name in given and given.isdisjoint(needed) else None

    return _rule(fault_in)
