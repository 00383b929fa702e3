"""Every option that a release had, and every abbreviation of it that worked, keeps its meaning."""

from collections import defaultdict
from pathlib import Path

import click
import pytest

from cmkit.cli.base import Command
from cmkit.cli.options import Later
from cmkit.cli.program import program

#: For each command and release, the options that came with it.
PINNED = defaultdict(lambda: defaultdict(list))
for line in Path(__file__).with_name("options.txt").read_text().splitlines():
    if not line.startswith("#"):
        head, options = line.split(": ")
        release, name = head.split(" ", 1)
        PINNED[name][int(release)] += options.split()


def commands(command=program, name="cmkit"):
    yield name, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for own in command.list_commands(context):
            yield from commands(command.get_command(context, own), f"{name} {own}")


@pytest.mark.parametrize(
    ("name", "command"), list(commands()), ids=lambda value: value if isinstance(value, str) else ""
)
def test_options_and_their_abbreviations_stay(name, command):
    options = [option for option in command.params if isinstance(option, click.Option)]
    own = {flag + ("" if option.is_flag else "=") for option in options for flag in option.opts}
    assert own == {flag for flags in PINNED[name].values() for flag in flags}
    known, context = ["--help"], click.Context(command, help_option_names=["-h", "--help"])
    for _, flags in sorted(PINNED[name].items()):
        old, known = known, known + [flag.removesuffix("=") for flag in flags]
        for prefix in {flag[:end] for flag in known for end in range(3, len(flag) + 1)}:
            meant = [flag for flag in known if flag.startswith(prefix)]
            if prefix in known:
                # A new option may not be spelt as an abbreviation that worked.
                assert prefix in old or sum(flag.startswith(prefix) for flag in old) != 1
            elif len(meant) == 1:
                assert command.meanings(prefix, context) == meant


def test_a_later_option_takes_only_the_abbreviations_that_were_free():
    options = [click.Option(["--seed"]), Later(["--sensitivity"])]
    command = Command("x", params=options, example="")
    assert command.make_context("x", ["--se", "1", "--sen", "2"]).params == {"seed": "1", "sensitivity": "2"}
