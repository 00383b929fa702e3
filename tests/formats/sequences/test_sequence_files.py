"""Ordinary sequence files give the result of a clean one; bad ones give a message with the place."""

import io
import tracemalloc

import numpy as np
import pytest
from file_forms import COMPRESSIONS, FORMS, SAMPLES
from hypothesis import given, settings
from hypothesis import strategies as st

from cmkit import limits
from cmkit.alphabet import encode
from cmkit.chunks import join_chunks
from cmkit.errors import InputError
from cmkit.formats.io import source
from cmkit.formats.sequences import files as sequence_files
from cmkit.formats.sequences.fasta import write_fasta
from cmkit.formats.sequences.files import pieces_in, read_chunks, read_sequences
from cmkit.names import DistinctNames, distinct_names
from cmkit.sequences import Sequence

TARGETS = [("one.1", "the first", "ACGUACGUACGGNRY"), ("two", "", "UUUUGGGGCC")]
RNAFOLD = (
    "ACGUNACGU\n((.....)) ( -1.20)\n{(.,.|.)} [ -1.50]\n.(.....). { -0.30 d=0.83}\n((.....)) { -1.20 MEA=7.10}\n"
    " frequency of mfe structure in ensemble 0.61; ensemble diversity 1.20\n"
)


def fields(sequences):
    return [(one.name, one.description, one.residues) for one in sequences]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("suffix", ["fa", "fq", "gb", "embl"])
def test_every_format_in_every_form(saved, suffix, form):
    assert fields(read_sequences(saved(FORMS[form]((SAMPLES / f"targets.{suffix}").read_bytes())))) == TARGETS


@pytest.mark.parametrize(
    "text",
    [
        ">a x\nacgtn\nAcGu\n",
        ">  a \t x\nACGUNACGU\n",
        "  >a x\n  ACGUNACGU\n",
        ">a x\n  1 ACGUN ACG 8\n  9 U\n",
        ">a x\n--AC.GU~N_ACGU--\n",
        ">a x\nACGUXACGU\n",
        ">a x\nACGU*ACGU\n",
        ">a x\nACGUN\xa0ACGU\n",
        "; a comment\n# another\n>a x\n;third\nACGUNACGU\n",
        ">a x\nACGUNACGU\n((.....)) ( -1.20)\n",
        ">a x\nACGUNACGU\n.........\n",
        f">a x\n{RNAFOLD}",
        "@a x\nACGT.ACGT\n+\nIIIIIIIII\n",
        "# STOCKHOLM 1.0\n#=GS a DE x\na AC-GUN.acgu\n#=GC SS_cons <<.........\n//\n",
        "LOCUS       a  9 bp\nDEFINITION  x.\nVERSION     .\nORIGIN\n 1 acgtnacgt\n",
    ],
)
def test_spellings_of_one_sequence(saved, text):
    assert fields(read_sequences(saved(text))) == [("a", "x", "ACGUNACGU")]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16"])
def test_accents_in_descriptions(saved, encoding):
    assert next(read_sequences(saved(">a Müller é\nACGU\n".encode(encoding)))).description == "Müller é"


def test_files_with_byte_order_marks_can_be_joined(saved):
    assert [one.name for one in read_sequences(saved("\ufeff>a\nAC\n\ufeff>b\nGU\n"))] == ["a", "b"]


def test_a_misleading_suffix_is_ignored(saved):
    assert fields(read_sequences(saved(">a\nAC\n", "plain.gz"))) == [("a", "", "AC")]


def test_empty_records_are_skipped_with_a_warning(saved, caplog):
    assert fields(read_sequences(saved(">a\n>b\nAC\n>c\n--\n>\nG\n"))) == [("b", "", "AC"), ("unnamed", "", "G")]
    assert "a has no residues" in caplog.text and "c has no residues" in caplog.text


def test_repeated_names_stay_distinct(saved, caplog):
    names = [one.name for one in read_sequences(saved(">a\nA\n>a.2\nC\n>a\nG\n>a\nU\n>a.3\nU\n"))]
    assert names == ["a", "a.2", "a.3", "a.4", "a.3.2"]
    assert "becomes a.3" in caplog.text


def test_one_name_stays_distinct_past_the_span_of_memory(caplog):
    distinct = DistinctNames(None, span=4)
    assert len({distinct("read") for _ in range(100)}) == 100
    assert len(caplog.records) == 5


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.sampled_from(["a", "b", "a.2", "a.3", "a.2.2"])))
def test_distinct_names_are_distinct(names):
    assert len(set(distinct_names(names))) == len(names)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (">a\nACGU\n>p\nMKVLAAGIEFPQ\n", 4, "'L' in column 4 of p is not a nucleotide; this looks like protein"),
        (">a\nACGU\nAC!GU\n", 3, "'!' in column 3"),
        (">a\nACGU>b\nACGU\n", 2, "joined"),
        ("@a\nMKVLAAGIEFPQ\n+\nIIIIIIIIIIII\n", 2, "protein"),
        ("@a\nACGT\n+\nIIII\n@b\nACGT\n+\nII", 5, "not as many qualities"),
        ("@a\nACGT\n", 1, "cut off"),
        ("@a\nACGT\n+\nIIII\nACGT\n", 5, "should start here"),
        ("LOCUS       a 20 bp\nORIGIN\n 1 acgt\n", 3, "cut off"),
        ("LOCUS       a 20 bp\nORIGIN\n 1 acgt\nLOCUS       b 2 bp\n", 4, "a is cut off"),
        ("LOCUS       a 4 bp\nORIGIN\n 1 acgt\n//\n>b\nACGU\n", 5, "record should start here"),
        (">RL;a\na tRNA\nACGU*\n", 1, "PIR"),
        ("##gff-version 3\nchr\t.\tgene\t1\t9\t.\t+\t.\tID=a\n", 1, "GFF"),
        ("ACGU\n", 1, "'>name'"),
        ("LOCUS       a 12 aa\nORIGIN\n 1 mkvlaagief pq\n//\n", 3, "protein"),
        ("LOCUS       a 20 bp\nCONTIG      join(b:1..20)\n//\n", None, "no sequence"),
        ("", None, "empty"),
        ("\ufeff\n\n", None, "empty"),
        (">a\n>b\n", None, "no sequence"),
        ("ACGUACGUACGU\nACGUACGUACGU\n", 1, "'>name'"),
        ("INFERNAL1/a [1.1]\n", 1, "swapped"),
        ("<html>Not found</html>\n", 1, "unknown format"),
        ("PK\3\4\0\0\0\0", None, "zip"),
    ],
)
def test_faults_name_file_line_cause_and_remedy(saved, text, line, words):
    with pytest.raises(InputError) as raised:
        list(read_sequences(path := saved(text)))
    assert (raised.value.path, raised.value.line) == (str(path), line)
    assert words in str(raised.value) and raised.value.remedy


@pytest.mark.parametrize("name", COMPRESSIONS)
def test_cut_off_and_damaged_streams(saved, name):
    letters = np.random.default_rng(0).choice(list("ACGU"), 5000)
    packed = COMPRESSIONS[name](f">a\n{''.join(letters)}\n".encode())
    with pytest.raises(InputError, match="stream is cut off"):
        list(read_sequences(saved(packed[:-30])))
    with pytest.raises(InputError, match="stream is (damaged|cut off)"):
        list(read_sequences(saved(packed[:6] + bytes(40) + packed[46:])))


@pytest.mark.parametrize("size", [7, 1 << 20])
@pytest.mark.parametrize("name", COMPRESSIONS)
def test_every_stream_of_a_joined_file_is_read_or_refused(saved, monkeypatch, name, size):
    monkeypatch.setattr(source, "BLOCK_BYTES", size)
    first, second = (COMPRESSIONS[name](text) for text in (b">a\n" + b"ACGU" * 50 + b"\n", b">b\nGGCC\n"))
    for padding in (b"", bytes(4)):
        found = read_sequences(saved(first + padding + second + padding))
        assert [(one.name, len(one)) for one in found] == [("a", 200), ("b", 4)]
    for rest in (b"?" + second[1:], second[:-3], b">b\nGGCC\n"):
        with pytest.raises(InputError, match="stream is (damaged|cut off)"):
            list(read_sequences(saved(first + rest)))


@pytest.mark.parametrize("suffix", ["gb", "embl"])
def test_whole_records_need_no_closing_line(saved, suffix):
    text = (SAMPLES / f"targets.{suffix}").read_text()
    assert fields(read_sequences(saved(text.replace("\n//", "")))) == TARGETS


def test_files_of_a_genbank_release_can_be_joined(saved):
    text = "GBBCT1.SEQ          Genetic Sequence Data Bank\n   2 loci\n\n" + (SAMPLES / "targets.gb").read_text()
    assert [one.residues for one in read_sequences(saved(text * 2))] == [residues for _, _, residues in TARGETS] * 2


def test_a_record_of_another_length_than_it_states_gets_a_warning(saved, caplog):
    assert fields(read_sequences(saved("LOCUS       a 15 bp\nORIGIN\n 1 acgt\n//\n"))) == [("a", "", "ACGU")]
    assert "a has 4 residues, but states 15" in caplog.text


@pytest.mark.parametrize("name", ["missing", "."])
def test_paths_that_cannot_be_read(tmp_path, name):
    with pytest.raises(InputError, match="cannot read it"):
        list(read_sequences(tmp_path / name))


@pytest.mark.parametrize("size", [1, 2, 3, 7, 50])
@pytest.mark.parametrize("form", ["CRLF", "UTF-16", "byte-order mark"])
def test_the_edges_of_blocks_and_pieces_do_not_matter(saved, monkeypatch, size, form):
    monkeypatch.setattr(source, "BLOCK_BYTES", size)
    monkeypatch.setattr(source, "_HEAD_BYTES", 24)
    monkeypatch.setattr(sequence_files, "CHUNK_LENGTH", 5)
    text = f">a x\n{'ACGUG' * 20}\n>b\nAC\nGU\n>c\n{'A' * 70}"
    pieces = list(read_chunks(saved(FORMS[form](text.encode()))))
    assert all(0 < len(piece.codes) <= 5 and piece.codes.flags.writeable for piece in pieces)
    assert fields(join_chunks(pieces)) == [("a", "x", "ACGUG" * 20), ("b", "", "ACGU"), ("c", "", "A" * 70)]
    with pytest.raises(InputError, match="line 7: '!' in column 71 of c"):
        list(read_chunks(saved(FORMS[form](f"{text}!\n".encode()))))


def test_a_chromosome_on_one_line_takes_bounded_memory():
    def peak_bytes(megabases):
        blocks = iter([b">chromosome\n", *[b"ACGT" * 250_000] * megabases])
        tracemalloc.start()
        length = sum(len(piece.codes) for piece in pieces_in(source.Source("long", blocks)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert length == megabases * 1_000_000
        return peak

    assert peak_bytes(100) < 1.1 * peak_bytes(25) < 30e6


def test_limits_on_lines_and_whole_sequences(saved, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 500_000)
    monkeypatch.setattr(limits, "SEQUENCE_LENGTH", 2_000_000)
    with pytest.raises(InputError, match="line 2: the line's length so far"):
        list(read_sequences(saved("@a\n" + "A" * 3_000_000)))
    with pytest.raises(InputError, match="above the limit of 2,000,000"):
        list(read_sequences(saved(">a\n" + "A" * 3_000_000)))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.dictionaries(st.text("ab#>/é;", min_size=1), st.text("ACGURYN", min_size=1, max_size=130), min_size=1),
    st.booleans(),
)
def test_fasta_round_trip(records, dna):
    sequences = [Sequence(name, encode(letters), "a b") for name, letters in records.items()]
    write_fasta(sequences, written := io.StringIO(), dna=dna)
    again = join_chunks(pieces_in(source.Source("text", iter([written.getvalue().encode()]))))
    assert fields(again) == fields(sequences)


@pytest.mark.parametrize("name", ["genbank", "embl", "fastq"])
def test_what_biopython_writes(tmp_path, name):
    from Bio import Seq, SeqIO, SeqRecord

    letters = "".join(np.random.default_rng(1).choice(list("ACGTN"), 333))
    notes = {"annotations": {"molecule_type": "DNA"}, "letter_annotations": {"phred_quality": [31] * 333}}
    records = [SeqRecord.SeqRecord(Seq.Seq(letters), f"AB00000{n}.1", description="some gene", **notes) for n in (1, 2)]
    SeqIO.write(records, tmp_path / "x", name)
    expected = [(record.id, "some gene", letters.replace("T", "U")) for record in records]
    assert fields(read_sequences(tmp_path / "x")) == expected
