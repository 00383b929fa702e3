"""`CMKIT_DEFAULTS=infernal`, for pipelines that cannot pass a flag. docs/clients.md lists what it changes."""

import os

import click

_VARIABLE = "CMKIT_DEFAULTS"


def as_infernal() -> bool:
    """Whether a command should do as Infernal does wherever it otherwise differs on purpose."""
    value = os.environ.get(_VARIABLE, "").strip()
    if value.lower() not in ("", "cmkit", "infernal"):
        raise click.UsageError(f"{_VARIABLE} is {value!r}; set it to 'infernal' or 'cmkit', or unset it.")
    return value.lower() == "infernal"
