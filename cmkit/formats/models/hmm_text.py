"""The filter HMM that follows each model in a text file, in HMMER's format 3/f."""

import re

import numpy as np

from cmkit.formats.io.source import decode_text
from cmkit.formats.models.checks import Fault
from cmkit.formats.models.header import Header, command_tags, format_tags, to_numbers, yes_or_no
from cmkit.kernels.arrays import Floats, Indices
from cmkit.model.cm import FilterHMM, Model, Tail
from cmkit.version import __version__

#: The two lines of column titles, after which the numbers start.
TITLES = re.compile(rb"\n[ \t]*+HMM[ \t][^\n]*+\s++m->m[^\n]*+")
_TITLES = (
    "HMM          A        C        G        U   \n"
    "            m->m     m->i     m->d     i->m     i->i     d->m     d->d\n"
)
_STATISTICS = ("MSV", "VITERBI", "FORWARD")
#: A node is its number, 4 match emissions, MAP, CONS, RF, MM, CS, 4 insert emissions and 7 transitions.
_FIELDS = 21
_MAP, _CONS, _RF, _CS = 5, 6, 7, 9


def to_float(word: bytes) -> float:
    """NaN for anything that is not a number."""
    try:
        return float(word)
    except ValueError:
        return np.nan


def _to_probabilities(words: list[bytes]) -> Floats:
    """From negative natural logarithms, with `*` for 0."""
    words = [b"inf" if word == b"*" else word for word in words]
    try:
        costs = np.fromiter(map(float, words), np.float64, len(words))
    except ValueError:
        costs = np.array(list(map(to_float, words)))
    with np.errstate(all="ignore"):
        return np.exp(-costs)


def to_letters(words: list[bytes], tag: str) -> str:
    """One character for each word."""
    letters = decode_text(b"".join(words))
    if len(letters) != len(words):
        raise Fault(f"its {tag} annotation must be one character for each position", tag)
    return letters.encode("ascii", "replace").decode()


def parse_hmm(text: bytes, glocal_forward: Tail, window: int) -> FilterHMM:
    titles = TITLES.search(text)
    if not text.lstrip().startswith(b"HMMER3/f") or not titles:
        raise Fault("it is not followed by its filter HMM, in HMMER3/f format", "//")
    header, words = Header(text[: titles.start()]), text[titles.end() :].split()
    length = header.number("LENG", int)
    composition = words[1:5] if words[:1] == [b"COMPO"] else []
    del words[: len(composition) + bool(composition)]
    words[:0] = [b"0"] * (_FIELDS - 11)
    for position, word in enumerate(words[::_FIELDS]):
        if word != b"%d" % position:
            raise Fault(f"node {position - 1} of its filter HMM has the wrong fields", position=position - 1)
    if length < 1 or len(words) != _FIELDS * (length + 1):
        raise Fault("its filter HMM does not have the nodes that LENG states", "LENG")

    def column(field: int, tag: str) -> str | None:
        return to_letters(words[_FIELDS + field :: _FIELDS], tag) if header.flag(tag) else None

    numeric = [word for field in (1, 2, 3, 4, *range(10, _FIELDS)) for word in words[field::_FIELDS]]
    values = _to_probabilities(numeric + composition)
    table = values[: len(numeric)].reshape(15, length + 1).T
    match = table[:, :4].copy()
    match[0] = 0
    statistics = {fields[1]: fields[2:] for fields in map(str.split, header.lines("STATS")) if len(fields) > 1}
    if not statistics.keys() >= set(_STATISTICS):
        raise Fault("its filter HMM lacks one of its three STATS lines", "LENG")
    msv, viterbi, forward = (Tail(*to_numbers("STATS", statistics[name], (float, float))) for name in _STATISTICS)
    return FilterHMM(
        match=match,
        insert=table[:, 4:8].copy(),
        transitions=table[:, 8:].copy(),
        composition=values[len(numeric) :] if len(composition) == 4 else mean_composition(match),
        max_length=header.number("MAXL", int, window),
        effective_sequences=header.number("EFFN", float, 0.0),
        msv=msv,
        viterbi=viterbi,
        forward=forward,
        glocal_forward=glocal_forward,
        consensus=column(_CONS, "CONS"),
        structure=column(_CS, "CS"),
        reference=column(_RF, "RF"),
        alignment_columns=to_columns(words[_FIELDS + _MAP :: _FIELDS]) if header.flag("MAP") else None,
    )


def mean_composition(match: Floats) -> Floats:
    """Stands in for a missing COMPO line."""
    with np.errstate(all="ignore"):
        return match[1:].mean(axis=0)


def to_columns(words: list[bytes]) -> Indices:
    """Alignment columns, counted from 0."""
    try:
        return np.fromiter(map(int, words), np.int32, len(words)).astype(np.int64) - 1
    except (ValueError, OverflowError):
        raise Fault("MAP must be alignment columns", "MAP") from None


def _format_rows(probabilities: Floats) -> list[str]:
    with np.errstate(divide="ignore"):
        costs = np.maximum(-np.log(probabilities), 0.0) + 0.0
    layout = " %8.5f" * costs.shape[1]
    return [(layout % tuple(row)).replace("inf", "  *") for row in costs.tolist()]


def format_hmm(model: Model) -> str:
    hmm = model.filter_hmm
    tails = zip(_STATISTICS, (hmm.msv, hmm.viterbi, hmm.forward), strict=True)
    tags = [
        ("NAME", model.name),
        ("ACC", model.accession),
        ("DESC", model.description),
        ("LENG", hmm.length),
        ("MAXL", hmm.max_length),
        ("ALPH", "RNA"),
        ("RF", yes_or_no(hmm.reference)),
        ("MM", "no"),
        ("CONS", yes_or_no(hmm.consensus)),
        ("CS", yes_or_no(hmm.structure)),
        ("MAP", yes_or_no(hmm.alignment_columns)),
        ("DATE", model.date),
        *command_tags(model),
        ("NSEQ", model.sequence_count or None),
        ("EFFN", f"{hmm.effective_sequences:f}" if hmm.effective_sequences > 0 else None),
        ("CKSUM", model.checksum),
        *(("STATS", f"LOCAL {name:<8} {tail.location:8.4f} {tail.slope:8.5f}") for name, tail in tails),
    ]
    match, insert, moves = map(_format_rows, (hmm.match, hmm.insert, hmm.transitions))
    blank = "-" * hmm.length
    columns = blank if hmm.alignment_columns is None else (hmm.alignment_columns + 1).tolist()
    notes = zip(columns, hmm.consensus or blank, hmm.reference or blank, hmm.structure or blank, strict=True)
    rests = [f"\n{'':8}{inserted}\n{'':8}{moved}\n" for inserted, moved in zip(insert, moves, strict=True)]
    lines = [f"  COMPO {_format_rows(hmm.composition[None])[0]}{rests[0]}"]
    lines += [
        f" {node:6} {match[node]} {column:>6} {letter} {reference} - {mark}{rests[node]}"
        for node, (column, letter, reference, mark) in enumerate(notes, 1)
    ]
    return f"HMMER3/f [cmkit {__version__}]\n{format_tags(tags, 5)}{_TITLES}{''.join(lines)}//\n"
