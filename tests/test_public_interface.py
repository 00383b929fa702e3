"""What programs may count on. A release may add to these tables, but never take from them."""

import inspect
import math
import shutil
from typing import get_type_hints

import pytest
from Bio.Seq import Seq
from file_forms import SAMPLES

import cmkit
from cmkit import Alignment, InputError, Sequence, scfg
from cmkit.searching.settings import SearchOptions

SEARCH = (
    "models targets * e_value score_bits include_e_value include_score_bits cutoff search_space_mb preset sensitivity "
    "local cyk null3 hmm_only truncated strand alignments remove_overlaps clans cpu scheduler"
)
#: The positional parameters in order, and then the keywords.
FUNCTIONS = {
    cmkit.align: "model sequences * optimal_accuracy local truncated both_strands posteriors seed_alignment "
    "match_only banded tau matrix_mb cpu scheduler",
    cmkit.build: "alignment * name structure hand symfrac fragthresh weighting effective entropy_bits calibrate cpu",
    cmkit.calibrate: "models * megabases seed cpu",
    cmkit.draw_model: "model * output format tree",
    cmkit.emit: "model * count local exponent seed",
    cmkit.fetch_models: "path keys * output",
    cmkit.find_motifs: "sequences * output background motifs seed cpu",
    cmkit.iterate: SEARCH.replace("models", "queries") + " rounds structure mask_repeats checkpoint",
    cmkit.press_models: "path * force",
    cmkit.read_alignments: "path * check_structure",
    cmkit.read_models: "path *",
    cmkit.read_sequences: "path *",
    cmkit.scan: SEARCH,
    cmkit.search: SEARCH,
    cmkit.summarise_models: "models * e_value p_value score_bits cutoff search_space_mb hmm_only",
    cmkit.train: "sequences * init name structure fix_structure viterbi prior weighting effective starts iterations "
    "seed calibrate cpu",
    cmkit.write_alignments: "alignments output * format",
    cmkit.write_hits: "hits output * format",
    cmkit.write_models: "models output * format",
    cmkit.write_sequences: "sequences output * dna",
    Sequence: "name residues description *",
    Alignment: "names rows file_notes column_notes row_notes residue_notes *",
    scfg.check: "grammar *",
    scfg.cnf: "grammar *",
    scfg.fold: "sequences * grammar method gamma cpu",
    scfg.from_model: "model *",
    scfg.from_text: "text *",
    scfg.parse: "grammar sequences * pairs spans min_posterior cpu",
    scfg.read_grammar: "grammar *",
    scfg.refine: "grammar sequences * add by seed prior_weight iterations tolerance cpu",
    scfg.sample: "grammar * count seed max_length",
    scfg.scan: "grammar genome * window score_bits background order cpu",
    scfg.score: "grammar sequences * background order cyk cpu",
    scfg.train: "grammar sequences * prior_weight iterations tolerance cpu",
    scfg.write_grammar: "grammar output * comment",
}
PLACE = "model_start model_end cut_5 cut_3 strand score_bits"
ATTRIBUTES = {
    cmkit.Model: "name accession description length pair_count window cutoffs sequence_count effective_sequences",
    Sequence: "name description residues",
    Alignment: "names rows width file_notes column_notes row_notes residue_notes",
    cmkit.Hit: f"model target start end bias_bits e_value included hmm_only residues gc_fraction to_feature "
    f"to_alignment {PLACE}",
    get_type_hints(cmkit.Hit)["target"]: "name description length",
    cmkit.AlignResult: "alignment scores",
    get_type_hints(cmkit.AlignResult)["scores"].__args__[0]: f"name length mean_posterior {PLACE}",
    cmkit.Training: "model alignment iterations misfits",
    get_type_hints(cmkit.Training)["iterations"].__args__[0]: "stage mean_bits columns pairs",
    cmkit.Relatives: "model hits alignment rounds",
    get_type_hints(cmkit.Relatives)["rounds"].__args__[0]: "hits new_hits columns pairs is_full",
    cmkit.Motif: "model alignment sites evidence_bits p_value is_significant",
    get_type_hints(cmkit.Motif)["sites"].__args__[0]: "name start end",
    cmkit.ModelSummary: "name accession sequence_count effective_sequences length window pair_count bifurcation_count "
    "hmm_only cm_entropy_bits hmm_entropy_bits scores_bits e_values threshold_bits",
    cmkit.Picture: "to_svg to_bytes",
    scfg.Diagnosis: "nonterminals rules tables shortest longest mean_length cubic unused",
    scfg.Folded: "sequence structure energy",
    scfg.Parsed: "sequence structure tree grammar_bits pair_probabilities spans",
    scfg.Score: "name length score_bits grammar_bits background_bits",
    scfg.Window: "name start end strand score_bits",
}
MODEL, TARGETS, FAMILY = (SAMPLES / name for name in ("family.cm", "targets.fa", "family.sto"))


def test_the_tables_hold_all_that_is_public():
    public = {getattr(package, name) for package in (cmkit, scfg) for name in package.__all__}
    assert public - FUNCTIONS.keys() - ATTRIBUTES.keys() == {cmkit.CmkitError, InputError, scfg.Grammar}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_parameters_stay(function):
    positional, keywords = (part.split() for part in FUNCTIONS[function].split("*"))
    own = list(inspect.signature(function).parameters)
    assert own[: len(positional)] == positional
    assert set(keywords) <= set(own)


@pytest.mark.parametrize("kind", ATTRIBUTES, ids=lambda kind: kind.__name__)
def test_attributes_stay_and_are_documented(kind, example_data):
    names, manual = ATTRIBUTES[kind].split(), (example_data.parent / "docs" / "python.md").read_text()
    assert set(names) <= {*dir(kind), *get_type_hints(kind)}
    assert [name for name in names if f"`{name}`" not in manual and f"`{name}(" not in manual] == []


def test_help_lists_the_keywords_of_a_search():
    assert [name for name in SearchOptions.__annotations__ if name not in cmkit.search.__doc__] == []


@pytest.mark.parametrize(
    ("function", "arguments", "options", "error"),
    [
        (scfg.sample, ["nussinov"], {"count": -1}, InputError),
        (scfg.train, ["nussinov", TARGETS], {"prior_weight": -5}, InputError),
        (scfg.scan, ["terminator", TARGETS], {"order": -1}, InputError),
        (scfg.fold, [TARGETS], {"gamma": float("nan")}, InputError),
        (scfg.fold, [TARGETS], {"method": "best"}, InputError),
        (cmkit.search, [MODEL, TARGETS], {"cpu": 1.5}, TypeError),
        (cmkit.search, [MODEL, TARGETS], {"evalue": None}, TypeError),
        (cmkit.search, [MODEL, TARGETS], {"clans": {}}, InputError),
        (scfg.fold, [TARGETS], {"grammar": "zuker", "method": "nussinov"}, InputError),
        (cmkit.align, [MODEL, TARGETS], {"local": "no"}, TypeError),
        (cmkit.summarise_models, [MODEL], {"search_space_mb": 0}, InputError),
        (cmkit.emit, [MODEL], {"seed": -1}, InputError),
        (cmkit.build, [FAMILY], {"symfrac": 2}, InputError),
        (cmkit.train, [FAMILY], {"starts": 0}, InputError),
        (cmkit.find_motifs, [TARGETS], {"motifs": 0}, InputError),
    ],
)
def test_a_bad_option_is_refused_by_name(function, arguments, options, error):
    with pytest.raises(error, match=next(iter(options))):
        function(*arguments, **options)


def test_none_asks_for_the_default():
    assert cmkit.align(MODEL, TARGETS, local=None, truncated=None, matrix_mb=math.inf) == cmkit.align(MODEL, TARGETS)
    assert len(cmkit.search(MODEL, TARGETS, e_value=None, truncated=None)) == len(cmkit.search(MODEL, TARGETS))


@pytest.mark.parametrize(
    ("write", "source"),
    [
        (cmkit.write_alignments, FAMILY),
        (cmkit.write_sequences, TARGETS),
        (cmkit.write_models, MODEL),
        (lambda given, output: cmkit.write_sequences([TARGETS, given], output), FAMILY),
        (lambda given, output: cmkit.write_models(iter([given]), output), MODEL),
        (scfg.write_grammar, MODEL),
    ],
)
def test_no_writer_replaces_its_input(write, source, tmp_path):
    path = shutil.copy(source, tmp_path)
    with pytest.raises(InputError, match="overwrite an input"):
        write(path, path)


def test_a_sequence_is_made_from_letters():
    assert Sequence("a", "ac-g t*\n") == Sequence("a", Seq("ACGUN")) != Sequence("a", "ACGU")
    with pytest.raises(TypeError, match="not bytes"):
        Sequence("a", b"ACGU")
    with pytest.raises(InputError, match="'L' in p is not a nucleotide"):
        Sequence("p", "MKL")
    with pytest.raises(InputError, match="cmkit.Sequence"):
        list(scfg.fold("GGGGAAAACCCC"))


def test_an_alignment_made_by_hand_is_written_so_that_it_reads_back(tmp_path):
    made = Alignment(["seq a", "seq a"], ["ACGU", "AC-U"], {"ID": "two\nlines"}, {"my marks": "x..x"})
    cmkit.write_alignments(made, tmp_path / "out")
    expected = Alignment(["seq_a", "seq_a.2"], made.rows, [("ID", "two lines")], {"my_marks": "x..x"})
    assert list(cmkit.read_alignments(tmp_path / "out")) == [expected]


def test_what_could_not_be_read_back_is_not_written(tmp_path):
    with pytest.raises(InputError, match="holds one alignment"):
        cmkit.write_alignments([FAMILY, FAMILY], tmp_path / "out", format="afa")
    assert not (tmp_path / "out").exists()


def test_no_hits_make_an_empty_file(tmp_path):
    cmkit.write_sequences([], tmp_path / "out")
    assert (tmp_path / "out").read_text() == ""


def test_weights_that_are_all_zero_are_refused():
    with pytest.raises(InputError, match="weight of 0"):
        cmkit.build(Alignment(["a"], ["ACGU"], row_notes={"WT": {0: "0"}}), weighting="given")


def test_results_go_into_the_next_function(tmp_path):
    hits = cmkit.search(MODEL, FAMILY, score_bits=0)
    assert hits and len(cmkit.align(MODEL, hits).scores) == len(hits)
    (folded,) = scfg.fold(Sequence("hairpin", "GGGGCGAAAGCCCC"))
    assert cmkit.build(folded, calibrate=False).pair_count == 5
    cmkit.write_sequences([folded], tmp_path / "out")
    assert list(cmkit.read_sequences(tmp_path / "out")) == [folded.sequence]


@pytest.mark.parametrize(
    "job", [cmkit.train, lambda path: list(scfg.fold(path)), lambda path: scfg.train("zuker", path)]
)
def test_a_fault_that_a_job_finds_names_the_file(job, tmp_path):
    (path := tmp_path / "genome.fa").write_text(f">long\n{'ACGU' * 3000}\n")
    with pytest.raises(InputError, match="above the limit") as raised:
        job(path)
    assert raised.value.path == str(path)
