"""What every command shares: help, abbreviated options, messages, and the exit status of each kind of failure."""

import errno
import io
import math
import os
import re
import shlex
import sys
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import click

from cmkit import log
from cmkit.cli.options import GIVEN, INPUT, OUTPUT, check_files
from cmkit.cli.quick_numpy import import_numpy
from cmkit.cli.signals import Stopped, stop_on_signals, stop_unwinding
from cmkit.errors import CmkitError, InputError
from cmkit.formats.io.kinds import SEQUENCES, SWAPPED
from cmkit.formats.io.sink import is_stream, remove_partial_files
from cmkit.formats.io.source import open_source
from cmkit.version import __version__

if TYPE_CHECKING:
    from logging import Logger

#: Programs that call Infernal read its version from this line.
BANNER = f"# INFERNAL 1.1.5 compatible interface of cmkit {__version__}"


def command_line() -> str:
    """As it is recorded in what we write: on one line, and the same with or without `cmkit` in front."""
    context = click.get_current_context()
    words = sys.argv[1:] if context.parent else [context.command_path, *sys.argv[1:]]
    return " ".join(shlex.join(words).splitlines())


class Command(click.Command):
    """A command with `-h`, `--version`, an example in its help, and long options that take unique prefixes."""

    def __init__(self, *args: Any, example: str, **kwargs: Any) -> None:
        kwargs.setdefault("context_settings", {"help_option_names": ["-h", "--help"], "max_content_width": 110})
        super().__init__(*args, **kwargs)
        self.example = example
        click.version_option(__version__, "--version", message="cmkit %(version)s")(self)

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write(f"{BANNER}\n")
        super().format_help(ctx, formatter)
        with formatter.section("Example"):
            formatter.write("".join(f"  {line}\n" for line in self.example.splitlines()))

    def meanings(self, prefix: str, ctx: click.Context) -> list[str]:
        """The options that start so. Those of the earliest release hide any that came later."""
        releases = {
            name: getattr(option, "release", 1)
            for option in self.get_params(ctx)
            for name in option.opts
            if name.startswith(prefix)
        }
        return [name for name, release in releases.items() if release == min(releases.values())]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = [parameter for parameter in self.get_params(ctx) if isinstance(parameter, click.Option)]
        takes_value = {name: not option.is_flag for option in options for name in option.opts}
        expanded, at = list(args), 0
        while at < len(args) and args[at] != "--":
            name, equals, value = args[at].partition("=")
            if name.startswith("--") and name not in takes_value:
                matches = self.meanings(name, ctx)
                if len(matches) > 1:
                    raise click.UsageError(f"{name} could be any of {', '.join(matches)}.", ctx)
                name = matches[0] if matches else name
                expanded[at] = name + equals + value
            elif isinstance(self, click.Group) and not name.startswith("-"):
                break
            at += 2 if takes_value.get(name) and not equals else 1
        # Most options do nothing unless they are given, and click need not go through those.
        words, every = {word.partition("=")[0] for word in expanded if word.startswith("-")}, self.params
        if words <= takes_value.keys() - set(ctx.help_option_names):
            self.params = [own for own in every if own.expose_value or not words.isdisjoint(own.opts)]
        try:
            return super().parse_args(ctx, expanded)
        finally:
            self.params = every

    def make_parser(self, ctx: click.Context) -> Any:
        """One that also notes which options are given, before any of them is looked at."""
        parser: Any = super().make_parser(ctx)
        parse = parser.parse_args

        def parse_args(args: list[str]) -> Any:
            *_, seen = parsed = parse(args)
            ctx.meta[GIVEN] = {name for option in seen if isinstance(option, click.Option) for name in option.opts}
            return parsed

        parser.parse_args = parse_args
        return parser

    def invoke(self, ctx: click.Context) -> Any:
        values = [(parameter, value) for parameter in self.params for value in _values_of(parameter, ctx)]
        for parameter, value in values:
            if isinstance(value, float) and math.isnan(value):
                raise click.BadParameter("it is not a number.", ctx, parameter)
        inputs, outputs = ([value for own, value in values if own.type is kind] for kind in (INPUT, OUTPUT))
        check_files(inputs, outputs)
        for parameter, value in values:
            if parameter.type is OUTPUT and isinstance(parameter, click.Argument):
                _refuse_if_swapped(value)
        if isinstance(self, click.Group):
            return super().invoke(ctx)
        import_numpy()
        from cmkit.cli.quick_classes import kept_methods

        with kept_methods():
            return super().invoke(ctx)


def _refuse_if_swapped(path: str) -> None:
    """Only models are written to an argument. One that would replace sequences is a mistake, even under -F."""
    kind = None
    if not is_stream(path) and os.path.isfile(path):
        with suppress(InputError), open_source(path) as source:
            kind = source.kind
    if kind and kind in SEQUENCES:
        raise InputError(f"this is {kind.value}, which the model would replace.", SWAPPED, path)


def _values_of(parameter: click.Parameter, ctx: click.Context) -> tuple[Any, ...]:
    value = ctx.params.get(parameter.name or "")
    return value if isinstance(value, tuple) else () if value is None else (value,)


class Group(Command, click.Group):
    command_class = Command


def _show_messages(program: str, logger: "Logger") -> None:
    """Ours alone: where the root logger has no handler, dask prints tracebacks of faults that we report ourselves."""
    import logging

    logging.getLogger().addHandler(logging.NullHandler())
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{program}: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


def _prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def _is_out_of_memory(error: Exception) -> bool:
    """Under a tight `ulimit -v`, libraries fail to load and threads fail to start, each with an error of its own."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return re.search("failed to map segment|can't start new thread", f"{error} {error.__context__}") is not None


def _describe(error: Exception) -> str:
    if isinstance(error, CmkitError):
        return str(error)
    if not isinstance(error, OSError) or _is_out_of_memory(error):
        return "out of memory.\nUse fewer threads (--cpu) or smaller input, or raise the limit on memory."
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    place = error.filename or ("standard output" if is_full else None)
    remedy = "\nFree some space, or write elsewhere." if is_full else ""
    return f"{place}: {error.strerror}.{remedy}" if place else str(error)


def _invoke(command: click.Command, name: str) -> None:
    """What click's `main` does, without its handling of errors, which gives a closed pipe the status of a fault."""
    variable = f"_{name.upper()}_COMPLETE"
    if instruction := os.environ.get(variable):
        from click.shell_completion import shell_complete

        raise click.exceptions.Exit(shell_complete(command, {}, name, variable, instruction))
    with command.make_context(name, sys.argv[1:]) as ctx:
        command.invoke(ctx)
    sys.stdout.flush()


def _status_of(command: click.Command, name: str) -> int:
    try:
        _invoke(command, name)
    except click.exceptions.Exit as request:
        return request.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except BrokenPipeError:
        return 141
    except Exception as error:
        if not (isinstance(error, CmkitError | OSError) or _is_out_of_memory(error)):
            raise
        click.echo(f"Error: {_describe(error)}", err=True)
        return 1
    return 0


def run(command: click.Command, name: str) -> NoReturn:
    """Run a command and leave at once, without waiting for kernels in other threads or for Python to tidy up."""
    _prepare_streams()
    log.preparations.append(partial(_show_messages, name))
    try:
        stop_on_signals()
        status = _status_of(command, name)
        stop_unwinding()
    except Stopped as stop:
        status = 128 + stop.args[0]
    remove_partial_files()
    sys.stderr.flush()
    os._exit(status)
