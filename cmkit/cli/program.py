"""The `cmkit` program: the group of all commands."""

from importlib import import_module

import click

from cmkit.cli.base import Group

#: Each is the `command` of the module of that name, which is imported only when it is used.
COMMANDS = {
    "cmbuild": "Build models from alignments.",
    "cmtrain": "Learn a family by EM, with or without an alignment.",
    "cmalign": "Align sequences to a model.",
    "cmsearch": "Search sequences with models, reporting by model.",
    "cmscan": "Search sequences with models, reporting by sequence.",
    "cmiterate": "Find the family of one sequence, by searching and training in turn.",
    "cmcalibrate": "Fit the E-value parameters of models.",
    "cmpress": "Prepare a model file for quick loading.",
    "cmfetch": "Take models out of a file.",
    "cmstat": "Summarise models.",
    "cmemit": "Sample sequences from models.",
    "cmconvert": "Convert a model file to another format.",
    "cmmotif": "Find a structural motif that RNAs share.",
    "cmdraw": "Draw a model.",
    "scfg": "Work with any stochastic context-free grammar.",
    "compile": "Compile every kernel ahead of time.",
}


def load(name: str) -> click.Command:
    return import_module(f"cmkit.cli.{name}").command


class _Program(Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return load(cmd_name) if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


program = _Program(
    "cmkit",
    help="RNA family modelling with covariance models and stochastic context-free grammars.",
    example="cmkit cmbuild trna.cm trna.sto",
)
