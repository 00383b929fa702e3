"""The options that cmsearch and cmscan share. Each is named after its field of `SearchSettings`, or switches one."""

from collections.abc import Callable
from typing import Any

import click

from cmkit.cli import options
from cmkit.cli.options import INPUT, OUTPUT, POSITIVE, Decorator, switch

_PRESETS = ("max", "nohmm", "mid", "rfam")
#: The filters whose P-values can be set.
_HMM_FILTERS = ("F1", "F2", "F3", "F4")
FILTERS = (*_HMM_FILTERS, "F6", "hmmF1", "hmmF2", "hmmF3")
_CUTOFF_FLAGS = ("--cut_ga", "--cut_tc", "--cut_nc")


def _flag(name: str, help: str | None = None, own_name: str | None = None) -> Decorator:
    """An option without `help` is for experts, and is described in the documentation only."""
    return click.option(name, own_name or name.lstrip("-"), is_flag=True, help=help, hidden=not help)


def _value(name: str, type: Any, metavar: str, help: str | None = None, own_name: str | None = None) -> Decorator:
    return click.option(name, own_name or name.lstrip("-"), type=type, metavar=metavar, help=help, hidden=not help)


_OUTPUTS: list[Decorator] = [
    _value("-o", OUTPUT, "FILE", "Write the report here, not to standard output.", "report"),
    _value("--tblout", OUTPUT, "FILE", "Write a table of the reported hits."),
    _value("--fmt", click.IntRange(1, 3), "N", "The table's format: 1; 2 with overlaps and clans; 3 with lengths."),
    _value("--tsv", OUTPUT, "FILE", "Write the reported hits as tab-separated values."),
    _value("--gff", OUTPUT, "FILE", "Write the included hits as GFF3."),
    _value("--bed", OUTPUT, "FILE", "Write the included hits as BED."),
    _value("--fasta", OUTPUT, "FILE", "Write the sequences of the included hits."),
    _value("--plot", OUTPUT, "FILE", "Draw the scores and places of the hits (.svg, .png or .pdf)."),
    _flag("--noali", "Leave the alignments out of the report."),
    _flag("--acc", "Name models by their accessions in the report."),
    _value("--textw", click.IntRange(min=120), "N", "The width of the report. [default: 120]"),
    _flag("--notextw", "Neither wrap nor clip the lines of the report."),
    _flag("--verbose", "Add RF lines and the total time to the report."),
    options.exclusive("--textw", "--notextw"),
    options.requires("--fmt", "--tblout"),
]
_THRESHOLDS: list[Decorator] = [
    _value("-E", POSITIVE, "X", "Report hits up to this E-value. [default: 10]", "e_value"),
    _value("-T", float, "X", "Report hits from this score on.", "score_bits"),
    _value(
        "--incE", POSITIVE, "X", "Include hits as significant up to this E-value. [default: 0.01]", "include_e_value"
    ),
    _value("--incT", float, "X", "Include hits as significant from this score on.", "include_score_bits"),
    switch("--cut_ga", "Report and include by each model's gathering cutoff.", cutoff="GA"),
    switch("--cut_tc", "The same with its trusted cutoff.", cutoff="TC"),
    switch("--cut_nc", "The same with its noise cutoff.", cutoff="NC"),
    _value("-Z", POSITIVE, "MB", "The size of the search space, for E-values and filters.", "search_space_mb"),
    options.exclusive("-E", "-T", *_CUTOFF_FLAGS),
    options.exclusive("--incE", "--incT", *_CUTOFF_FLAGS),
]
_OVERLAPS: list[Decorator] = [
    switch(
        "--oskip", "Leave out, except from the report, hits that a better model's hit overlaps.", remove_overlaps=True
    ),
    _value("--clanin", INPUT, "FILE", "Read the clan of each model.", "clans"),
    _flag("--oclan", "Let only hits of one clan compete.", "within_clans"),
    options.requires("--oclan", "--clanin"),
]
_SEARCH: list[Decorator] = [
    switch("-g", "Match the whole model (glocal), not any part of it.", local=False),
    click.option(
        "--sensitivity",
        cls=options.Later,
        type=click.FloatRange(0, 1, min_open=True),
        metavar="P",
        help="Filter so as to keep this share of each model's hits, at any cost.",
    ),
    switch("--rfam", "Filter strictly, for speed.", preset="rfam"),
    switch("--default", None, preset="default"),
    switch("--mid", "Filter loosely.", preset="mid"),
    switch("--nohmm", "Filter by CYK alone, without the HMM.", preset="nohmm"),
    switch("--max", "Do not filter: score every subsequence, without bands.", preset="max"),
    switch("--hmmonly", "Score with the HMM alone.", hmm_only=True),
    switch("--nohmmonly", "Score with the CM even if it has no base pairs.", hmm_only=False),
    switch("--cyk", "Score by CYK, not Inside.", cyk=True),
    switch("--nonull3", "Do not correct the CM's scores for biased composition.", null3=False),
    switch("--notrunc", "Do not look for RNAs that the end of a sequence cuts short.", truncated=False),
    switch("--anytrunc", "Look for truncated RNAs anywhere in a sequence.", truncation="any"),
    switch("--toponly", "Search only the given strand.", strand=1),
    switch("--bottomonly", "Search only the reverse complement.", strand=-1),
    _value(
        "--mxsize", POSITIVE, "MB", "The memory for one alignment matrix. A larger hit gets tighter bands.", "matrix_mb"
    ),
    options.cpu,
    options.scheduler,
    options.exclusive("--default", "--rfam", "--mid", "--nohmm", "--max", "--hmmonly"),
    options.exclusive("--hmmonly", "--nohmmonly"),
    options.exclusive("--hmmonly", "-g"),
    options.exclusive("--toponly", "--bottomonly"),
]
_TRUNCATIONS = ("--anytrunc", "--inttrunc", "--onlytrunc", "--5trunc", "--3trunc")
_EXPERT: list[Decorator] = [
    switch("--inttrunc", None, truncation="inner"),
    switch("--onlytrunc", None, truncation="only"),
    _flag("--hmmmax"),
    switch("--hmmnobias", None, bias_filter=False),
    switch("--hmmnonull2", None, null2=False),
    _flag("--trmF3", own_name="windows_only"),
    switch("--5trunc", None, truncation="5'"),
    switch("--3trunc", None, truncation="3'"),
    *(_value(f"--{name}", POSITIVE, "X") for name in FILTERS),
    _value("--FZ", POSITIVE, "X", own_name="filter_mb"),
    _value("--Fmid", POSITIVE, "X"),
    *(_flag(f"--no{name}") for name in (*_HMM_FILTERS, "F6")),
    *(options.exclusive(f"--{name}", f"--no{name}", "--max", "--nohmm") for name in _HMM_FILTERS),
    *(options.exclusive("--sensitivity", f"--{name}") for name in (*_PRESETS, *FILTERS, "hmmmax", "trmF3")),
    *(options.exclusive("--sensitivity", f"--no{name}") for name in (*_HMM_FILTERS, "F6")),
    options.exclusive("--F6", "--noF6", "--max"),
    options.exclusive("--notrunc", *_TRUNCATIONS),
    options.exclusive("--max", "--nohmm", "--hmmonly", *_TRUNCATIONS),
    options.exclusive("--FZ", *(f"--{name}" for name in _PRESETS)),
    options.requires("--Fmid", "--mid"),
    options.requires("--trmF3", "--hmmonly"),
    options.requires("--trmF3", "--noali"),
    options.exclusive("--trmF3", "-A"),
    options.exclusive("--trmF3", "--fmt"),
    options.no_effect(
        *("--smxsize=", "--tformat=", "--qformat=", "--block=", "--seed=", "--ns=", "--maxtau="),
        *("--onepass", "--olonepass", "--noiter", "--nomiss", "--stall"),
    ),
    options.refused(
        "the filters here have other stages. Loosen them with --F1 to --F4, --mid, --nohmm or --max.",
        *("--F1b=", "--F2b=", "--F3b=", "--F4b=", "--F5=", "--F5b=", "--doF1b", "--doF5b"),
        *("--noF2b", "--noF3b", "--noF4b", "--rt1=", "--rt2=", "--rt3=", "--nocykenv", "--cykenvx="),
        *(f"--timeF{stage}" for stage in range(1, 7)),
    ),
    options.refused(
        "the bands of a search are fixed. --nohmm searches without HMM bands, and --max without any.",
        *("--ftau=", "--fsums", "--fqdb", "--fbeta=", "--fnonbanded", "--tau=", "--sums", "--qdb", "--beta="),
        *("--nonbanded", "--cp9noel", "--cp9gloc", "--wcx="),
    ),
    options.refused("hits are scored and aligned in one way only.", "--acyk", "--nogreedy", "--null2"),
    options.refused("take those models out with cmfetch, and search with them under -g.", "--glist="),
    options.refused("docs/options.md lists the options that -h leaves out.", "--devhelp"),
    options.refused("use --scheduler to run on a cluster.", "--mpi"),
]


def search_options(function: Callable[..., Any]) -> Callable[..., Any]:
    arguments: list[Decorator] = [click.argument("cmfile", type=INPUT), click.argument("seqfile", type=INPUT)]
    return options.decorated(function, [*arguments, shared_options])


def shared_options(function: Callable[..., Any]) -> Callable[..., Any]:
    return options.decorated(function, [*_OUTPUTS, *_THRESHOLDS, *_OVERLAPS, *_SEARCH, *_EXPERT])
