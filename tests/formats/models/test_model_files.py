"""Text, binary and pressed models: what is read, what is written, and what is refused."""

import gzip
import re
import struct
from dataclasses import asdict, replace

import numpy as np
import pytest
from file_forms import FORMS, SAMPLES

from cmkit import limits
from cmkit.api.models import press_models, write_models
from cmkit.errors import InputError
from cmkit.formats.io import source
from cmkit.formats.models import binary as model_binary
from cmkit.formats.models.binary import format_binary
from cmkit.formats.models.files import read_models, read_queries
from cmkit.formats.models.pressed import SUFFIXES
from cmkit.formats.models.records import pack_model, unpack_model
from cmkit.formats.models.text import format_model
from cmkit.sequences import Alignment

TEXT = (SAMPLES / "family.cm").read_text()
(MODEL,) = read_models(SAMPLES / "family.cm")


def assert_identical(models, expected):
    np.testing.assert_equal([asdict(model) for model in models], [asdict(model) for model in expected])


def assert_close(model, expected, tolerance):
    for own, other in ((model, expected), (model.filter_hmm, expected.filter_hmm)):
        for name, value in vars(other).items():
            if isinstance(value, np.ndarray | float):
                np.testing.assert_allclose(getattr(own, name), value, rtol=tolerance, err_msg=name)
            elif name not in ("tree", "filter_hmm", "commands"):
                assert getattr(own, name) == value, name


def without_banners(text):
    return re.sub(r"(?m)^(INFERNAL|HMMER|COM |DATE ).*\n", "", text)


def test_the_values_of_the_sample():
    assert (MODEL.name, MODEL.accession, MODEL.length, MODEL.pair_count, MODEL.window) == (
        "forks",
        "XX00001",
        13,
        4,
        28,
    )
    assert MODEL.pseudoknots == ((3, 8),) and MODEL.cutoffs == {"GA": 12.3}
    assert MODEL.alignment_columns.tolist() == [0, 1, 2, *range(4, 14)]
    assert MODEL.bands[0].tolist() == [0, 1, 28, 47]
    # The file's three decimals leave a relative error of up to 2^0.0005.
    assert MODEL.transitions[0, :4] == pytest.approx(np.exp2([-7.331, -7.538, -0.041, -5.952]), rel=4e-4)
    assert MODEL.emissions[3, :4] == pytest.approx(np.exp2([0.794, -1.071, -1.242, 0.452]) / 4, rel=4e-4)


@pytest.mark.parametrize("form", FORMS)
def test_text_in_every_form(saved, form):
    assert_identical(read_models(saved(FORMS[form](TEXT.encode() * 2))), [MODEL] * 2)


def test_the_edges_of_blocks_do_not_matter(saved, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 7)
    monkeypatch.setattr(source, "_HEAD_BYTES", 200)
    assert_identical(read_models(saved(TEXT * 3)), [MODEL] * 3)
    assert [model.name for model in read_models(saved(format_binary(MODEL) * 3))] == ["forks"] * 3


def test_comments_and_unknown_tags_are_ignored(saved):
    text = TEXT.replace("ALPH ", "URL  http://\n# remark\nALPH ").replace("\n     D     4", "\n# remark\n     D     4")
    assert_identical(read_models(saved(f"# first\n{text}# last\n")), [MODEL])


def test_optional_lines_may_be_missing(saved):
    tags = "ACC|DESC|DATE|COM|PBEGIN|WBETA|N3OMEGA|CKSUM|GA|ECM..|MAXL|PKNOT|MAP|CONS|  COMPO"
    (model,) = read_models(saved(re.sub(rf"(?m)^({tags}) .*\n", "", TEXT)))
    assert (model.calibrations, model.consensus, model.checksum, model.filter_hmm.max_length) == ({}, None, None, 28)
    assert_close(next(read_models(saved(format_binary(model)))), model, 1e-6)
    assert_close(next(read_models(saved(format_model(model)))), model, 1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_round_trips_of_random_parameters(saved, seed):
    rng = np.random.default_rng(seed)

    def shuffled(rows):
        rows = (rows > 0) * rng.gamma(0.5, size=rows.shape)
        return rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-300)

    parameters = {"transitions": shuffled(MODEL.transitions), "emissions": shuffled(MODEL.emissions)}
    model = replace(MODEL, **parameters, null=rng.dirichlet([20] * 4), reference="x[]*#/-.xxxxx")
    assert_identical([unpack_model(pack_model(model))], [model])
    assert_close(next(read_models(saved(format_binary(model)))), model, 1e-6)  # single precision
    assert_close(next(read_models(saved(format_model(model)))), model, 3e-3)  # three decimals, of the null too


def test_writing_what_was_read_changes_nothing():
    assert without_banners(format_model(MODEL)) == without_banners(TEXT)


@pytest.mark.parametrize("name", ["RF00001.cm.gz", "RF00005.cm.gz", "trnascan/TRNAinf-bact.cm"])
def test_public_models_are_written_as_infernal_writes_them(public_data, infernal, name):
    path = public_data / "models" / name
    theirs = infernal("cmconvert", "-a", path).stdout
    assert without_banners(format_model(next(read_models(path)))) == without_banners(theirs)


def field(state, index, value):
    """The sample with one field of a state's line replaced."""
    line = re.search(rf"(?m)^ +[A-Z]+ +{state} .*", TEXT)[0]
    words = line.split()
    words[index] = value
    return TEXT.replace(line, " ".join(words))


def tagged(tag, value):
    return re.sub(rf"(?m)^{tag} .*", f"{tag} {value}", TEXT, count=1)


def line_with(text):
    return TEXT[: TEXT.index(text)].count("\n") + 1


STATE_3 = line_with("ML     3")
FAULTS = [
    (field(3, 4, "99999"), STATE_3, "state 3 has other children"),
    (field(3, 5, "-1"), STATE_3, "other children"),
    (field(3, 1, "4"), STATE_3, "another state's number"),
    (field(3, 0, "MP"), STATE_3, "starting with ML"),
    (field(3, -1, ""), STATE_3, "a line of 17 fields"),
    *((field(3, at, word), STATE_3, "not a number") for at in (6, 10, -1) for word in ("nan", "inf", "1,5")),
    (field(3, 10, "9999"), STATE_3, "not probabilities"),
    (field(3, 6, "-5"), STATE_3, "band limit outside"),
    (field(3, 9, "2000000000"), STATE_3, "band limit outside"),
    (field(3, 9, "1e99"), STATE_3, "not a length"),
    (field(3, 7, "40"), STATE_3, "least length above"),
    (field(5, 10, "99"), STATE_3 + 2, "never be left"),
    (TEXT.replace("-8.693  -0.015  -7.010", "* * *"), STATE_3, "not probabilities"),
    (TEXT.replace("[ MATL    1 ]", "[ BEGL    1 ]"), line_with("CM\n"), "cannot follow"),
    (TEXT.replace("[ MATL    1 ]", "[ MATL    2 ]"), line_with("CM\n"), "missing, repeated"),
    *(
        (tagged(tag, value), line_with(f"\n{tag} ") + 1, words)
        for tag, value, words in [
            ("STATES", 47, "make 48"),
            ("STATES", 10**12, "cannot make"),
            ("NODES", -1, "cannot make"),
            ("CLEN", 10**9, "limit of 50,000"),
            ("W", 0, "W must be"),
            ("W", 10**10, "limit of 1,000,000"),
            ("W", "many", "does not hold the numbers"),
            ("ALPH", "amino", "RNA"),
            ("NULL", "nan 0 0 0", "NULL must be"),
            ("PBEGIN", 2, "a probability"),
            ("ELSELF", "nan", "ELSELF must be"),
            ("GA", "inf", "a bit score"),
            ("EFP7GF", "1 0", "positive slope"),
            ("ECMLI", "0.6 1 1 0 10 0.1", "two counts"),
            ("PKNOT", "4:99", "unpaired positions"),
            ("PKNOT", "2:9", "unpaired positions"),
            ("LENG", 14, "LENG states"),
            ("MAXL", -4, "MAXL must be"),
            ("STATS", "LOCAL MSV nan 1", "STATS must be"),
        ]
    ),
    (re.sub("ECMGI.*\n", "", TEXT), line_with("ECMLC"), "one of four"),
    (re.sub("ELSELF.*\n", "", TEXT), 1, "ELSELF line is missing"),
    (re.sub(r"\n      2 +\S+", "\n      2 nan", TEXT), line_with("\n      2  ") + 1, "node 2 of its filter HMM"),
    (TEXT[:3000], TEXT[:3000].count("\n") + 1, "forks is cut off before its end"),
    (TEXT[:-3], TEXT.count("\n") - 1, "cut off in or before its filter HMM"),
    (TEXT[: TEXT.index("HMMER")] * 2, line_with("//"), "not followed by its filter HMM"),
    (TEXT + ">a\nACGU\n", TEXT.count("\n") + 1, "a model should start here"),
    ("INFERNAL-1 [1.0.2]\n", 1, "format older than Infernal 1.1's"),
    (TEXT[TEXT.index("HMMER") :], 1, "HMMER profile"),
    (">a\nACGU\n", 1, "swapped"),
    ("", None, "empty"),
]


@pytest.mark.parametrize(("text", "line", "words"), FAULTS, ids=[words for *_, words in FAULTS])
def test_faults_name_file_line_cause_and_remedy(saved, text, line, words):
    with pytest.raises(InputError) as raised:
        list(read_models(path := saved(text)))
    assert words in str(raised.value) and raised.value.remedy
    assert (raised.value.path, raised.value.line) == (str(path), line)


def test_a_model_without_end_is_refused_early(saved, monkeypatch):
    monkeypatch.setattr(limits, "MODEL_BYTES", 10_000)
    with pytest.raises(InputError, match="above the limit"):
        list(read_models(saved("INFERNAL1/a\n" + "COM x\n" * 5000)))


def test_a_file_may_hold_models_or_alignments():
    assert isinstance(next(read_queries(SAMPLES / "family.sto")), Alignment)
    assert isinstance(next(read_queries(SAMPLES / "hairpin.dbn")), Alignment)
    with pytest.raises(InputError, match="swapped"):
        next(read_queries(SAMPLES / "targets.fa"))
    assert_identical(read_queries(SAMPLES / "family.cm"), [MODEL])


def test_every_cut_and_wild_value_in_a_binary_model_is_noticed_or_harmless():
    data = format_binary(MODEL)
    for end in range(4, len(data), 97):
        with pytest.raises(InputError, match="cut off"):
            list(model_binary.parse_binary([data[:end]], "cut"))
    for wild in (b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff"):  # both are NaN as reals
        for at in range(4, len(data) - 4, 53):
            try:
                (model,) = model_binary.parse_binary([data[:at] + wild + data[at + 4 :]], "wild")
            except InputError:
                continue
            np.testing.assert_equal(asdict(model.tree), asdict(MODEL.tree))
            assert "nan" not in format_model(model) and 0 <= model.bands.min() <= model.bands.max() <= limits.WINDOW


def test_binary_models_from_other_machines(saved, monkeypatch):
    data = format_binary(MODEL)
    narrow = data.replace(struct.pack("<q", 1_600_000), struct.pack("<i", 1_600_000))
    monkeypatch.setattr(model_binary._Writer, "order", ">")
    for other in (narrow, format_binary(MODEL), gzip.compress(data)):
        assert other != data
        assert_identical(read_models(saved(other, "other")), read_models(saved(data)))


@pytest.mark.parametrize("format", ["text", "binary"])
def test_infernal_accepts_what_we_write(infernal, tmp_path, format):
    write_models(MODEL, tmp_path / "m.cm", format=format)
    assert "SS_cons" in infernal("cmalign", "--cpu", 0, "m.cm", SAMPLES / "targets.fa").stdout
    assert ">> one" in infernal("cmsearch", "--cpu", 0, "--max", "-T", -20, "m.cm", SAMPLES / "targets.fa").stdout


def test_infernals_pressed_models_are_read_without_their_text(infernal, saved):
    path = saved(TEXT + TEXT.replace("forks", "more").replace("XX00001", "XX00002"), "m.cm")
    infernal("cmpress", path)
    assert_identical([next(read_models(path))], [MODEL])
    path.unlink()
    first, second = read_models(path)
    assert_close(first, replace(MODEL, pseudoknots=()), 1e-6)
    assert second.name == "more"


def test_infernal_copes_with_our_pressed_files(infernal, saved):
    press_models(path := saved(TEXT, "m.cm"))
    assert "NAME     forks" in infernal("cmfetch", path, "XX00001").stdout
    assert ">> one" in infernal("cmsearch", "--cpu", 0, "--max", "-T", -20, path, SAMPLES / "targets.fa").stdout
    assert infernal("cmscan", "--cpu", 0, path, SAMPLES / "targets.fa", check=False).returncode != 0
    infernal("cmpress", "-F", path)
    infernal("cmscan", "--cpu", 0, path, SAMPLES / "targets.fa")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_pressed_models_are_identical_and_not_parsed(saved, monkeypatch, pack):
    assert press_models(path := saved(pack(TEXT.encode() * 2))) == 2
    monkeypatch.setattr("cmkit.formats.models.text.split_entries", None)
    assert_identical(read_models(path), [MODEL] * 2)


def test_a_stale_or_damaged_copy_changes_nothing(saved):
    press_models(path := saved(TEXT, "m.cm"))
    good = path.with_suffix(".cm.i1p").read_bytes()
    for damaged in (b"", good[:30], good[:-1], good.replace(b"forks", b"spoon"), good + b"\0"):
        saved(damaged, "m.cm.i1p")
        assert_identical(read_models(path), [MODEL])
    saved(good, "m.cm.i1p")
    saved(TEXT.replace("12.30", "45.60"), "m.cm")
    assert next(read_models(path)).cutoffs == {"GA": 45.6}


def test_our_pressed_models_keep_their_pseudoknots_without_their_text(saved):
    press_models(path := saved(TEXT))
    path.unlink()
    assert_close(next(read_models(path)), MODEL, 1e-6)


def test_pressing_needs_force_to_replace_and_leaves_nothing_if_it_fails(saved, tmp_path):
    with pytest.raises(InputError, match="cut off"):
        press_models(saved(TEXT + TEXT[:500]))
    assert [path.name for path in tmp_path.iterdir()] == ["input"]
    press_models(path := saved(TEXT))
    with pytest.raises(InputError, match="-F"):
        press_models(path)
    assert press_models(path, force=True) == 1
    assert {path.suffix for path in tmp_path.iterdir()} == {"", *SUFFIXES}


@pytest.mark.parametrize("before", ["", "a model"])
def test_a_newer_format_gets_the_command_that_converts_it(saved, before):
    text = (SAMPLES / "family.cm").read_text()
    with pytest.raises(InputError, match="newer than Infernal 1.1's.*\n.*cmconvert --outfmt 1/a") as raised:
        list(read_models(saved((before and text) + text.replace("INFERNAL1/a", "INFERNAL1/e"))))
    assert raised.value.line == 1 + (before and text).count("\n")
