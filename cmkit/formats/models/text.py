"""Models in Infernal's text format, INFERNAL1/a. The numbers of a model are converted together, not line by line."""

import re
from collections.abc import Iterator

import numpy as np

from cmkit import limits
from cmkit.arrays import side_by_side
from cmkit.errors import InputError
from cmkit.formats.io.kinds import REMEDIES, Kind, kind_of
from cmkit.formats.io.source import Source
from cmkit.formats.models.checks import (
    REMEDY,
    Fault,
    check_children,
    check_model,
    check_sizes,
    check_states,
    state_links,
    used_slots,
)
from cmkit.formats.models.header import OWN_TAGS, Header, command_tags, format_tags, own_fields, own_tags, yes_or_no
from cmkit.formats.models.hmm_text import TITLES, format_hmm, parse_hmm, to_columns, to_float, to_letters
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.codes import MATL, MATP, MATR, MP
from cmkit.lazy import cached_property
from cmkit.model.cm import Calibration, Model, Tail
from cmkit.model.tree import NODE_NAMES, STATE_COUNT, STATE_NAMES, Tree, tree_from_nodes
from cmkit.version import __version__

_END = re.compile(rb"//[ \t]*+\n")
_BODY = re.compile(rb"\n[ \t]*+CM[ \t]*+\n")
_COMMENT = re.compile(rb"^[ \t]*+#.*", re.MULTILINE)
_LEADING_COMMENTS = re.compile(rb"\s*+(?>(?:#[^\n]*+\s*+)*)")
_NODE = re.compile(rb"\[[ \t]*+([A-Z]++)[ \t]++(\d{1,9})[ \t]*+\]([^\n]*+)")
_NODE_TYPES = {name.encode(): code for code, name in enumerate(NODE_NAMES)}
_STATE_WORDS = np.array(STATE_NAMES, dtype="S")
#: A state line starts with its type, its number, two fields for parents, two for children and four band limits.
_FIXED_FIELDS = 10
_MODES = ("LC", "GC", "LI", "GI")


class Entry:
    """The text of one model and its filter HMM, which is parsed only when needed."""

    def __init__(self, text: bytes, divide: tuple[int, int], path: str, line: int) -> None:
        """`divide` is where the covariance model's `//` starts and ends."""
        self.text, self.divide, self.path, self.line = text, divide, path, line

    @cached_property
    def _body_start(self) -> int:
        found = _BODY.search(self.text, 0, self.divide[0])
        return found.end() if found else self.divide[0]

    @cached_property
    def header(self) -> Header:
        return Header(self.text[: self._body_start])

    def parse(self) -> Model:
        try:
            model = _parse(self.header, self.text[self._body_start : self.divide[0]], self.text[self.divide[1] : -3])
            check_model(model)
        except Fault as fault:
            cause = f"in the model {self.header.text('NAME') or 'that starts here'}, {fault}."
            raise InputError(cause, REMEDY, self.path, self._line_of(fault)) from None
        return model

    def _line_of(self, fault: Fault) -> int:
        start, index, pattern = 0, 0, re.escape(fault.tag.encode()) + rb"\s" if fault.tag else b""
        if fault.state is not None:
            start, index, pattern = self._body_start, fault.state, rb"[^\s\[#]"
        elif fault.position is not None and (titles := TITLES.search(self.text, self.divide[1])):
            start, pattern = titles.end(), b"%d\\s" % fault.position if fault.position else rb"\S"
        places = [found.start() for found in re.compile(rb"(?m)^[ \t]*+" + pattern).finditer(self.text, start)]
        return self.line + self.text.count(b"\n", 0, places[min(index, len(places) - 1)] if places else 0)


def split_entries(source: Source) -> Iterator[Entry]:
    """Each model ends at the second `//` line after its start."""
    text, searched, line = b"", 0, 1
    divide = None
    for block in source.blocks:
        text += block
        start = 0
        for end in _END.finditer(text, searched):
            if text[text.rfind(b"\n", 0, end.start()) + 1 : end.start()].strip():
                continue
            if divide is None:
                divide = (end.start() - start, end.end() - start)
                continue
            yield _entry(source, text[start : end.start()] + b"//\n", divide, line)
            line += text.count(b"\n", start, end.end())
            start, divide = end.end(), None
        text = text[start:]
        searched = text.rfind(b"\n") + 1
        limits.check(len(text), limits.MODEL_BYTES, "the size of this model so far", REMEDY, source.name, line)
    if _COMMENT.sub(b"", text).strip():
        name = _entry(source, text, (len(text), len(text)), line).header.text("NAME") or "here"
        cause = f"the model {name} is cut off {'in or before its filter HMM' if divide else 'before its end'}."
        raise source.error(cause, "Download or build it again.", line + text.count(b"\n") - 1)


def _entry(source: Source, text: bytes, divide: tuple[int, int], line: int) -> Entry:
    comments = _LEADING_COMMENTS.match(text)
    start = comments.end() if comments else 0
    line += text.count(b"\n", 0, start)
    if not text.startswith(b"INFERNAL1/a", start):
        kind = kind_of(text[start:])
        if kind in (Kind.OLD_MODEL, Kind.NEW_MODEL):
            raise source.error(f"{kind.value} starts here.", REMEDIES[kind], line)
        remedy = "Only models in Infernal 1.1's format can be joined into one file."
        raise source.error("a model should start here, with INFERNAL1/a.", remedy, line)
    return Entry(text[start:], (divide[0] - start, divide[1] - start), source.name, line)


def _parse(header: Header, body: bytes, hmm_text: bytes) -> Model:
    sizes = [header.number(tag, int) for tag in ("STATES", "NODES", "CLEN")]
    check_sizes(*sizes)
    if (header.text("ALPH") or "").upper() not in ("RNA", "DNA"):
        raise Fault("ALPH must be RNA", "ALPH")
    parts = _NODE.split(_COMMENT.sub(b"", body) if b"#" in body else body)
    tree, notes = _parse_nodes(parts)
    for tag, stated, found in zip(("STATES", "NODES", "CLEN"), sizes, _sizes_of(tree), strict=True):
        if stated != found:
            raise Fault(f"{tag} is {stated}, but the nodes that follow make {found}", tag)
    bands, bits = _parse_states(tree, b" ".join(parts[::4]))
    null = _normalised(np.array([header.numbers("NULL", *[float] * 4)]))[0]
    window = header.number("W", int)
    log = [re.sub(r"^\[\d+\]\s*", "", line) for line in header.lines("COM")]
    log += [" ".join([tag, *header.lines(tag)]) for tag in OWN_TAGS if tag in header]
    return Model(
        tree=tree,
        transitions=_normalised(bits[:, :6]),
        emissions=_normalised(bits[:, 6:] + _background_bits(tree, null)),
        null=null,
        begin_probability=header.number("PBEGIN", float, Model.begin_probability),
        end_probability=header.number("PEND", float, Model.end_probability),
        end_loop_bits=header.number("ELSELF", float),
        name=header.text("NAME") or "",
        bands=bands,
        window=window,
        filter_hmm=parse_hmm(hmm_text, Tail(*header.numbers("EFP7GF", float, float)), window),
        accession=header.text("ACC"),
        description=header.text("DESC"),
        alignment_columns=to_columns(notes[0]) if header.flag("MAP") else None,
        consensus=to_letters(notes[1], "CONS") if header.flag("CONS") else None,
        reference=to_letters(notes[2], "RF") if header.flag("RF") else None,
        date=header.text("DATE"),
        **own_fields(log),
        window_beta=header.number("WBETA", float, Model.window_beta),
        band_betas=(
            header.number("QDBBETA1", float, Model.band_betas[0]),
            header.number("QDBBETA2", float, Model.band_betas[1]),
        ),
        null2_omega=header.number("N2OMEGA", float, Model.null2_omega),
        null3_omega=header.number("N3OMEGA", float, Model.null3_omega),
        sequence_count=header.number("NSEQ", int, 0),
        effective_sequences=header.number("EFFN", float, 0.0),
        checksum=header.number("CKSUM", int) if "CKSUM" in header else None,
        cutoffs={tag: header.number(tag, float) for tag in ("GA", "TC", "NC") if tag in header},
        calibrations={
            mode: Calibration(*header.numbers(f"ECM{mode}", float, float, float, _whole, int, float))
            for mode in _MODES
            if f"ECM{mode}" in header
        },
    )


def _whole(word: str) -> int:
    return int(float(word))


def _sizes_of(tree: Tree) -> tuple[int, int, int]:
    return tree.state_count, tree.node_count, tree.length


def _sides(tree: Tree) -> Indices:
    """[nodes, 2]: the consensus position that each node holds on its left and on its right, or -1."""
    paired = tree.node_type == MATP
    left = np.where(paired | (tree.node_type == MATL), tree.node_start, -1)
    return side_by_side(left, np.where(paired | (tree.node_type == MATR), tree.node_end - 1, -1))


def _parse_nodes(parts: list[bytes]) -> tuple[Tree, list[list[bytes]]]:
    """The tree, and the MAP, CONS and RF words of each consensus position, from a body split at its node lines."""
    types = np.array([_NODE_TYPES.get(name, -1) for name in parts[1::4]], dtype=np.int64)
    numbers = np.array(list(map(int, parts[2::4])), dtype=np.int64)
    order = np.argsort(numbers)
    words = b" ".join(parts[3::4]).split()
    if not np.array_equal(numbers[order], np.arange(len(numbers))) or len(words) != 6 * len(numbers):
        raise Fault("a node line is missing, repeated or incomplete", "CM")
    try:
        counts = STATE_COUNT[types]
        tree = tree_from_nodes(types[order].tolist(), (np.cumsum(counts) - counts)[order].tolist())
    except ValueError as error:
        raise Fault(str(error), "CM") from None
    positions = _sides(tree)[numbers].ravel()
    places = np.argsort(positions)[len(positions) - tree.length :]
    firsts = (6 * (places // 2) + places % 2).tolist()
    return tree, [[words[first + offset] for first in firsts] for offset in (0, 2, 4)]


def _parse_states(tree: Tree, text: bytes) -> tuple[Indices, Floats]:
    """Band limits [states, 4], and scores [states, 22] with minus infinity in the unused places."""
    slots = np.hstack([np.ones((tree.state_count, _FIXED_FIELDS), dtype=bool), used_slots(tree)])
    counts = slots.sum(axis=1)
    words, firsts = text.replace(b"*", b"-inf").split(), (np.cumsum(counts) - counts).tolist()
    names = _STATE_WORDS[tree.state_type].tolist()
    if len(words) != counts.sum() or [words[first] for first in firsts] != names:
        found = [(fields[0], len(fields)) for fields in map(bytes.split, text.split(b"\n")) if fields]
        expected = list(zip(names, counts.tolist(), strict=True))
        state = next((at for at, own in enumerate(expected) if found[at : at + 1] != [own]), len(expected) - 1)
        cause = f"state {state} should be a line of {counts[state]} fields, starting with {names[state].decode()}"
        raise Fault(cause, state=state)
    table = np.full(slots.shape, -np.inf)
    for first in firsts:
        words[first] = b"0"
    try:
        table[slots] = np.fromiter(map(float, words), np.float64, len(words))
    except ValueError:
        table[slots] = list(map(to_float, words))
    check_states(table[:, 1:] < np.inf, "has a field that is not a number")
    check_states(table[:, 1] == np.arange(tree.state_count), "has another state's number")
    check_children(tree, table[:, 4:6])
    bands = table[:, 6:_FIXED_FIELDS]
    check_states((bands == np.floor(bands)) & (abs(bands) < 2**31), "has a band limit that is not a length")
    return bands.astype(np.int64), table[:, _FIXED_FIELDS:]


def _background_bits(tree: Tree, null: Floats) -> Floats:
    """[states, 16]: what the null model gives each emission."""
    with np.errstate(all="ignore"):
        bits = np.log2(np.maximum(null, 1e-30))
    return np.where((tree.state_type == MP)[:, None], (bits[:, None] + bits).ravel(), np.concatenate([bits] * 4))


def _normalised(bits: Floats) -> Floats:
    """Rows of logarithms as probabilities that sum to 1, as Infernal reads them. A row with no mass stays 0."""
    with np.errstate(all="ignore"):
        odds = np.exp2(bits)
        totals = odds.sum(axis=1, keepdims=True)
        return odds / np.where(totals > 0, totals, 1)


def format_model(model: Model) -> str:
    """A model and its filter HMM, in the layout that Infernal gives them."""
    header = f"INFERNAL1/a [cmkit {__version__}]\n{format_tags(_tags_of(model), 8)}"
    return f"{header}CM\n{''.join(_body_lines(model))}//\n{format_hmm(model)}"


def _tags_of(model: Model) -> list[tuple[str, object]]:
    glocal = model.filter_hmm.glocal_forward
    return [
        ("NAME", model.name),
        ("ACC", model.accession),
        ("DESC", model.description),
        *zip(("STATES", "NODES", "CLEN"), _sizes_of(model.tree), strict=True),
        ("W", model.window),
        ("ALPH", "RNA"),
        ("RF", yes_or_no(model.reference)),
        ("CONS", yes_or_no(model.consensus)),
        ("MAP", yes_or_no(model.alignment_columns)),
        *own_tags(model),
        ("DATE", model.date),
        *command_tags(model),
        ("PBEGIN", f"{model.begin_probability:g}"),
        ("PEND", f"{model.end_probability:g}"),
        ("WBETA", f"{model.window_beta:g}"),
        ("QDBBETA1", f"{model.band_betas[0]:g}"),
        ("QDBBETA2", f"{model.band_betas[1]:g}"),
        ("N2OMEGA", f"{model.null2_omega:6g}"),
        ("N3OMEGA", f"{model.null3_omega:6g}"),
        ("ELSELF", f"{model.end_loop_bits:.8f}"),
        ("NSEQ", model.sequence_count),
        ("EFFN", f"{model.effective_sequences:f}"),
        ("CKSUM", model.checksum),
        ("NULL", "".join(f"{bits:6.3f} " for bits in np.log2(4 * model.null).round(3) + 0.0).removeprefix(" ")),
        *((tag, f"{model.cutoffs[tag]:.2f}") for tag in ("GA", "TC", "NC") if tag in model.cutoffs),
        ("EFP7GF", f"{glocal.location:.4f} {glocal.slope:.5f}"),
        *((f"ECM{mode}", _format_calibration(model.calibrations[mode])) for mode in _MODES if model.calibrations),
    ]


def _format_calibration(line: Calibration) -> str:
    """The tail's mass is kept from rounding to 0."""
    fit = f"{line.slope:.5f}  {line.location:10.5f}  {line.tail_start:10.5f}"
    return f"{fit}  {line.residues:10.0f}  {line.hits:10.0f}  {max(line.tail_mass, 1e-6):.6f}"


def _body_lines(model: Model) -> Iterator[str]:
    tree, slots = model.tree, used_slots(model.tree)
    with np.errstate(divide="ignore"):
        bits = np.log2(np.hstack([model.transitions, model.emissions]))
    bits[:, 6:] -= _background_bits(tree, model.null)
    bits[abs(bits) < 1e-9] = 0.0
    numbers = np.column_stack([np.arange(tree.state_count), state_links(tree), model.bands]).tolist()
    node_lines = dict(zip(tree.node_state.tolist(), _node_lines(model), strict=True))
    counts = zip(slots[:, :6].sum(axis=1).tolist(), slots[:, 6:].sum(axis=1).tolist(), strict=True)
    for state, (kind, scores, (moves, emissions)) in enumerate(
        zip(tree.state_type, bits.tolist(), counts, strict=True)
    ):
        layout = "    %2s %5d %5d %1d %5d %5d %5d %5d %5d %5d " + "%7.3f " * moves + " " * 8 * (6 - moves)
        fields = (STATE_NAMES[kind], *numbers[state], *scores[:moves], *scores[6 : 6 + emissions])
        yield node_lines.get(state, "") + ((layout + "%6.3f " * emissions + "\n") % fields).replace("-inf", "   *")


def _node_lines(model: Model) -> Iterator[str]:
    blank = "-" * model.length
    columns = blank if model.alignment_columns is None else (model.alignment_columns + 1).tolist()
    # One more '-' at the end of each serves the sides that hold no position.
    mapped, letters, marks = ([*notes, "-"] for notes in (columns, model.consensus or blank, model.reference or blank))
    for node, (kind, (left, right)) in enumerate(zip(model.tree.node_type, _sides(model.tree).tolist(), strict=True)):
        notes = f"{mapped[left]:>6} {mapped[right]:>6} {letters[left]} {letters[right]} {marks[left]} {marks[right]}"
        yield f"{'':45}[ {NODE_NAMES[kind]:<4} {node:4} ] {notes}\n"
