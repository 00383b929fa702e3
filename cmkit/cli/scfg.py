"""`cmkit scfg`: the commands of the grammar engine."""

from collections import deque
from pathlib import Path
from typing import Any

import click

from cmkit import scfg
from cmkit.cli import options
from cmkit.cli.base import Group, command_line
from cmkit.cli.progress import tracked
from cmkit.formats.io.sink import OutputGroup, open_output
from cmkit.scfg import defaults
from cmkit.version import __version__

command = Group(
    "scfg",
    help="Work with any stochastic context-free grammar.\n\n"
    "GRAMMAR is a file, or one of knudsen-hein, nussinov, terminator, zuker and zuker-energy.",
    example="cmkit scfg fold rnas.fa",
)


def _option(*names: str, **settings: Any) -> options.Decorator:
    return click.option(*names, show_default="default" in settings, **settings)


_COUNT = click.IntRange(min=0)
_AMOUNT = click.FloatRange(min=0, max=1e12)
_grammar = click.argument("grammar", type=options.INPUT)
_sequences = click.argument("sequences", metavar="SEQS", type=options.INPUT)
_output = click.option("-o", "--output", type=options.OUTPUT, default="-", help="Write here, not to standard output.")
_seed = _option("--seed", type=_COUNT, default=0, help="Seed of the random numbers.")
_order = _option("--order", type=_COUNT, default=defaults.BACKGROUND_ORDER, help="Order of the Markov background.")
_background = _option("--background", type=options.INPUT, help="Estimate the background from these sequences.")
_prior = _option(
    "--prior",
    "prior_weight",
    type=_AMOUNT,
    default=defaults.PRIOR,
    help="Observations that GRAMMAR's weights are worth.",
)
_iterations = _option(
    "--iterations", type=click.IntRange(min=1), default=defaults.ITERATIONS, help="Most rounds of EM."
)
_tolerance = _option(
    "--tolerance", type=_AMOUNT, default=defaults.TOLERANCE, help="Stop EM at a gain of so many bits a sequence."
)


def _save(grammar: "scfg.Grammar", output: str) -> None:
    scfg.write_grammar(grammar, output, comment=f"Made by cmkit {__version__}: {command_line()}")


@command.command(example="cmkit scfg check hairpin.scfg")
@_grammar
@_output
def check(grammar: str, output: str) -> None:
    """Describe GRAMMAR, or say what is wrong with it."""
    from cmkit.formats.reports.grammar_results import write_diagnosis

    with open_output(output) as stream:
        write_diagnosis(scfg.check(grammar), stream)


@command.command(example="cmkit scfg show terminator > mine.scfg")
@_grammar
@_output
def show(grammar: str, output: str) -> None:
    """Write GRAMMAR out, as a start for one of your own."""
    _save(scfg.read_grammar(grammar), output)


@command.command(example="cmkit scfg cnf knudsen-hein")
@_grammar
@_output
def cnf(grammar: str, output: str) -> None:
    """Convert GRAMMAR to Chomsky normal form."""
    _save(scfg.cnf(grammar), output)


@command.command(example="cmkit scfg sample -N 5 --structure terminator")
@_grammar
@_output
@_option("-N", "count", type=click.IntRange(min=1), default=10, help="Number of sequences.")
@_option("--structure", is_flag=True, help="Add each sequence's dot-bracket line.")
@_option("--max-length", type=click.IntRange(min=1), default=defaults.LONGEST_SAMPLE, help="Draw longer ones again.")
@_seed
def sample(grammar: str, output: str, structure: bool, **settings: Any) -> None:
    """Draw sequences from GRAMMAR."""
    from cmkit.formats.reports.grammar_results import write_record

    with open_output(output) as stream:
        for drawn in scfg.sample(grammar, **settings):
            write_record(stream, drawn.sequence, drawn.structure if structure else None)


@command.command(example="cmkit scfg score terminator windows.fa")
@_grammar
@_sequences
@_output
@_option("--cyk", is_flag=True, help="Score the best parse, not the sum over all.")
@_background
@_order
@options.cpu
@options.requires("--order", "--background")
def score(grammar: str, sequences: str, output: str, **settings: Any) -> None:
    """Score each sequence in bits against a background.

    Without --background, that is uniform.
    """
    from cmkit.formats.reports.grammar_results import write_scores

    loaded = scfg.read_grammar(grammar)
    with open_output(output) as stream:
        write_scores(tracked(scfg.score(loaded, sequences, **settings), "scoring"), stream, loaded.stochastic)


@command.command(example="cmkit scfg parse --pairs pairs.tsv knudsen-hein rnas.fa")
@_grammar
@_sequences
@_output
@_option("--tree", is_flag=True, help="Write the parse tree in place of the dot-bracket line.")
@_option("--pairs", type=options.OUTPUT, help="Write the posteriors of base pairs here.")
@_option("--spans", type=options.OUTPUT, help="Write the posteriors of nonterminals here.")
@_option("--min-posterior", type=click.FloatRange(0, 1), default=defaults.LEAST_POSTERIOR, help="Leave out lower ones.")
@options.cpu
@options.requires("--min-posterior", "--pairs", "--spans")
def parse(grammar: str, sequences: str, output: str, tree: bool, pairs: str, spans: str, **settings: Any) -> None:
    """Give each sequence's best parse, with log2 of its probability."""
    from cmkit.formats.reports.grammar_results import PAIR_LABELS, SPAN_LABELS, write_pairs, write_record, write_spans

    parses = scfg.parse(grammar, sequences, pairs=bool(pairs), spans=bool(spans), **settings)
    with OutputGroup() as outputs:
        streams = {path: outputs.open(path) for path in (output, pairs, spans) if path}
        for path, labels in ((pairs, PAIR_LABELS), (spans, SPAN_LABELS)):
            if path:
                streams[path].write(labels)
        for parsed in tracked(parses, "parsing"):
            write_record(
                streams[output], parsed.sequence, parsed.tree if tree else parsed.structure, parsed.grammar_bits
            )
            if pairs:
                write_pairs(parsed, settings["min_posterior"], streams[pairs])
            if spans:
                write_spans(parsed, streams[spans])


@command.command(example="cmkit scfg train -o trained.scfg terminator windows.fa")
@_grammar
@_sequences
@_output
@_prior
@_iterations
@_tolerance
@options.cpu
def train(grammar: str, sequences: str, output: str, **settings: Any) -> None:
    """Estimate GRAMMAR's probabilities.

    This is EM, or counting where SEQS carry structures.
    """
    _save(scfg.train(grammar, sequences, **settings), output)


@command.command(example="cmkit scfg refine -o refined.scfg --add 25 trained.scfg windows.fa")
@_grammar
@_sequences
@_output
@_option("--add", type=_COUNT, required=True, help="Number of new nonterminals.")
@_option("--by", type=click.Choice(defaults.HEURISTICS), default="kl", help="How to choose each.")
@_seed
@_prior
@_iterations
@_tolerance
@options.cpu
def refine(grammar: str, sequences: str, output: str, **settings: Any) -> None:
    """Grow GRAMMAR.

    Copy the nonterminal whose use differs most by context, retrain, and repeat.
    """
    stages = tracked(scfg.refine(grammar, sequences, **settings), "refining", settings["add"] + 1, unit="")
    _save(deque(stages, maxlen=1)[0], output)


@command.command(example="cmkit scfg scan --format gff terminator genome.fa")
@_grammar
@click.argument("genome", type=options.INPUT)
@_output
@_option("--format", "layout", type=click.Choice(["bed", "gff"]), default="bed", help="BED or GFF3.")
@_option("--window", type=click.IntRange(min=1), help="Width of the windows. [default: GRAMMAR's]")
@_option("-T", "score_bits", type=float, default=defaults.SCAN_BITS, help="Least score to report, in bits.")
@_background
@_order
@options.cpu
def scan(grammar: str, genome: str, output: str, layout: str, **settings: Any) -> None:
    """Find the best windows on both strands of GENOME.

    The background is a Markov chain of its own composition.
    """
    from cmkit.formats.reports.grammar_results import write_window_bed, write_window_gff

    windows = tracked(scfg.scan(grammar, genome, **settings), "scanning", unit=" windows")
    with open_output(output) as stream:
        (write_window_gff if layout == "gff" else write_window_bed)(
            windows, "_".join(Path(grammar).stem.split()), stream
        )


@command.command(example="cmkit scfg fold rnas.fa\ncmkit scfg fold --grammar zuker-energy --method cyk rnas.fa")
@_sequences
@_output
@_option(
    "--method",
    type=click.Choice(defaults.FOLDING_METHODS),
    default="mea",
    help="Maximum expected accuracy, the best parse, or the most base pairs.",
)
@_option("--grammar", type=options.INPUT, help=f"A file or a built-in grammar. [default: {defaults.FOLDING_GRAMMAR}]")
@_option("--gamma", type=_AMOUNT, default=defaults.GAMMA, help="For mea: the greater, the more pairs.")
@options.cpu
def fold(sequences: str, output: str, method: str, **settings: Any) -> None:
    """Predict the secondary structure of each sequence."""
    from cmkit.formats.reports.grammar_results import write_record

    for name, methods in (("--gamma", ["mea"]), ("--grammar", ["mea", "cyk"])):
        if name in options.given_options() and method not in methods:
            raise click.UsageError(f"{name} needs --method {' or '.join(methods)}.")
    with open_output(output) as stream:
        for folded in tracked(scfg.fold(sequences, method=method, **settings), "folding"):
            write_record(stream, folded.sequence, folded.structure, folded.energy)
