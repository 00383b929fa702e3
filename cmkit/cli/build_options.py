"""The options that cmbuild and cmtrain share, and their model file."""

import os
from collections.abc import Callable
from typing import Any

import click

from cmkit.building.settings import MOST_EFFECTIVE
from cmkit.cli import options
from cmkit.errors import InputError
from cmkit.formats.io.sink import is_stream

_SHARE = click.FloatRange(0, 1)
_SEQUENCES = click.FloatRange(0, MOST_EFFECTIVE)
_SWITCHES = [
    options.switch("--noss", "Make a model without base pairs.", structure="none"),
    options.switch("--infer-ss", "Infer the structure even if one is given.", structure="infer"),
    options.switch("--mi", "Infer it from mutual information alone.", structure="mi"),
    options.switch("--wpb", "Position-based sequence weights. [default]", weighting="position"),
    options.switch("--wgsc", "Weights from a tree of the sequences.", weighting="tree"),
    options.switch("--wblosum", "One vote for each cluster of similar sequences.", weighting="cluster"),
    options.switch("--wgiven", "The weights on the #=GS WT lines.", weighting="given"),
    options.switch("--wnone", "Equal weights.", weighting="none"),
    options.switch("--eent", "Scale the counts to a target relative entropy. [default]", effective="entropy"),
    options.switch("--enone", "Do not scale the counts.", effective="all"),
]
_SHARED: list[options.Decorator] = [
    click.option("-F", "force", is_flag=True, help="Replace CMFILE if it exists."),
    click.option("-n", "name", help="Name the model. [default: the alignment's ID, or its file's name]"),
    click.option("--hand", is_flag=True, help="Take the consensus columns from the RF line."),
    click.option("--symfrac", type=_SHARE, help="The share of residues that makes a column consensus. [default: 0.5]"),
    click.option("--fragthresh", type=_SHARE, help="A row that spans less of the width is a fragment. [default: 0.5]"),
    *_SWITCHES,
    click.option("--wid", "cluster_identity", type=_SHARE, help="The identity that links a cluster. [default: 0.62]"),
    click.option("--eset", "effective", type=_SEQUENCES, help="Scale the counts to this many sequences."),
    click.option(
        "--ere", "entropy_bits", type=options.POSITIVE, help="The target, in bits a position. [default: 0.59]"
    ),
    click.option("--esigma", "entropy_sigma", type=options.POSITIVE, help="The least total, in bits. [default: 45]"),
    click.option(
        "--eminseq", "least_effective", type=_SEQUENCES, help="The fewest sequences to scale to. [default: 0.1]"
    ),
    click.option("--emaxseq", "most_effective", type=_SEQUENCES, help="The most to scale to. [default: all]"),
    click.option("--iflank", "learn_flanks", is_flag=True, help="Learn the insertions at the two ends too."),
    options.switch("--nocalibrate", "Leave out the E-value parameters.", calibrate=False),
    options.cpu,
    options.exclusive("--noss", "--infer-ss", "--mi"),
    options.exclusive("--wpb", "--wgsc", "--wblosum", "--wgiven", "--wnone"),
    options.exclusive("--eent", "--enone", "--eset"),
    *(options.exclusive("--enone", "--eset", name) for name in ("--ere", "--esigma", "--eminseq", "--emaxseq")),
    options.exclusive("--hand", "--symfrac"),
    options.requires("--wid", "--wblosum"),
]


def shared(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command `force`, and keyword arguments for `options.settings_from`."""
    return options.decorated(function, _SHARED)


def refuse_to_replace(cmfile: str, force: bool) -> None:
    if not force and os.path.exists(cmfile) and not is_stream(cmfile):
        raise InputError("this file exists already.", "Use -F to replace it.", cmfile)
