"""Models in Infernal's binary format, as in `cmconvert -b` output and `.i1m` files."""

import math
import re
import struct
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np

from cmkit import limits
from cmkit.errors import InputError
from cmkit.formats.io.kinds import MODEL_MAGIC
from cmkit.formats.io.source import decode_text
from cmkit.formats.models.checks import (
    REMEDY,
    Fault,
    check_children,
    check_model,
    check_sizes,
    state_links,
    used_slots,
)
from cmkit.formats.models.header import own_fields, own_tags
from cmkit.formats.models.hmm_text import mean_composition
from cmkit.kernels.arrays import ArrayLike, Floats, Indices, NDArray
from cmkit.model.cm import Calibration, FilterHMM, Model, Tail
from cmkit.model.tree import Tree, tree_from_nodes

_HMM_MAGIC = 0xE8EDEDBA
_RNA, _DNA = 1, 2
#: The bit that announces each optional field.
_CM_BITS = {
    "ACC": 1,
    "DESC": 2,
    "RF": 3,
    "GA": 4,
    "TC": 5,
    "NC": 6,
    "CKSUM": 7,
    "MAP": 8,
    "CONS": 9,
    "ECM": 12,
    "HMM": 16,
}
_HMM_BITS = {
    "DESC": 1,
    "RF": 2,
    "CS": 3,
    "STATS": 7,
    "MAP": 8,
    "ACC": 9,
    "CA": 13,
    "COMPO": 14,
    "CKSUM": 15,
    "CONS": 16,
    "MM": 17,
}
_MODES = ("GC", "GI", "LC", "LI")
_CUTOFFS = ("GA", "TC", "NC")
_UNSET = -99999.0
#: By node type, the number that the format gives to the role of its first state.
_FIRST_ROLE = np.array([19, 6, 12, 15, 3, 4, 0, 18])


class _Reader:
    """Values from a stream of blocks."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks, self._buffer, self._at = iter(blocks), b"", 0
        self.order = "<"

    def peek(self, size: int) -> bytes:
        if len(self._buffer) - self._at < size:
            parts = [self._buffer[self._at :]]
            while sum(map(len, parts)) < size and (block := next(self._blocks, None)) is not None:
                parts.append(block)
            self._buffer, self._at = b"".join(parts), 0
        return self._buffer[self._at : self._at + size]

    def take(self, size: int) -> bytes:
        if not 0 <= size <= limits.MODEL_BYTES:
            raise Fault(f"a field claims to have {size:,} bytes")
        if len(data := self.peek(size)) < size:
            raise Fault("the file is cut off")
        self._at += size
        return data

    def values(self, codes: str) -> list[Any]:
        """Single-precision reals become the shortest decimals that give them, so that a cutoff of 28.9 stays 28.9."""
        layout = self.order + codes
        values = list(struct.unpack(layout, self.take(struct.calcsize(layout))))
        if "f" not in layout:
            return values
        return [float(str(np.float32(one))) if code == "f" else one for code, one in zip(codes, values, strict=True)]

    def _array(self, code: str, shape: tuple[int, ...]) -> NDArray:
        kind = np.dtype(self.order + code)
        return np.frombuffer(self.take(math.prod(shape) * kind.itemsize), kind).reshape(shape)

    def integers(self, code: str, *shape: int) -> Indices:
        return self._array(code, shape).astype(np.int64)

    def reals(self, *shape: int) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._array("f", shape).astype(np.float64)

    def text(self) -> str | None:
        return decode_text(self.take(self.values("i")[0]).partition(b"\0")[0]) or None

    def letters(self, length: int) -> str:
        letters = self.take(length + 2)[1:-1]
        if not re.fullmatch(rb"[!-~]*", letters):
            raise Fault("a line of annotation holds characters that cannot be printed")
        return letters.decode()

    def columns(self, length: int) -> Indices:
        return self.integers("i", length + 1)[1:] - 1


def parse_binary(blocks: Iterable[bytes], path: str) -> Iterator[Model]:
    reader = _Reader(blocks)
    for number in count(1):
        if not reader.peek(1):
            return
        try:
            model = _read_model(reader)
            check_model(model)
        except Fault as fault:
            raise InputError(f"in binary model number {number}, {fault}.", REMEDY, path) from None
        yield model


def _tags_in(flags: int, bits: dict[str, int]) -> set[str]:
    return {tag for tag, bit in bits.items() if flags >> bit & 1}


def _read_tree(reader: _Reader, states: int, nodes: int, length: int) -> Tree:
    reader.take(6 * states)  # the type, node and role of each state follow from the nodes, and so do its parents
    links = reader.integers("i", 4, states)
    node_states, node_types = reader.integers("i", nodes), reader.integers("b", nodes)
    try:
        tree = tree_from_nodes(node_types.tolist(), node_states.tolist())
    except ValueError as error:
        raise Fault(str(error)) from None
    if (tree.state_count, tree.length) != (states, length):
        raise Fault("its nodes do not make the states and the length that it claims")
    check_children(tree, links[:2].T)
    return tree


def _read_model(reader: _Reader) -> Model:
    reader.order = ">" if reader.peek(4) == MODEL_MAGIC.to_bytes(4, "big") else "<"
    magic, flags, states, nodes, length, alphabet = reader.values("IIiiii")
    has = _tags_in(flags, _CM_BITS)
    if magic != MODEL_MAGIC or alphabet not in (_RNA, _DNA) or "HMM" not in has:
        raise Fault("its first bytes are not those of an RNA model with a filter HMM")
    check_sizes(states, nodes, length)
    tree = _read_tree(reader, states, nodes, length)
    bands = reader.integers("i", 4, states)[[2, 0, 1, 3]].T.copy()
    values = np.where(used_slots(tree), reader.reals(states, 22), 0)
    # The fields are read in the order in which they are named.
    fields: dict[str, Any] = {
        "name": reader.text() or "",
        "accession": reader.text() if "ACC" in has else None,
        "description": reader.text() if "DESC" in has else None,
        "reference": reader.letters(length) if "RF" in has else None,
        "consensus": reader.letters(length) if "CONS" in has else None,
        "alignment_columns": reader.columns(length) if "MAP" in has else None,
        "window": reader.values("i")[0],
        "date": reader.text(),
    }
    log = (reader.text() or "").split("\n")
    begin, end, window_beta, *band_betas, null2, null3, end_loop, sequences, effective, checksum = reader.values(
        "ffdddfffifI"
    )
    null = reader.reals(4)
    cutoffs = {tag: reader.values("f")[0] for tag in _CUTOFFS if tag in has}
    glocal_forward = Tail(*reader.values("ff"))
    calibrations = _read_calibrations(reader) if "ECM" in has else {}
    return Model(
        **fields,
        tree=tree,
        transitions=values[:, :6].copy(),
        emissions=values[:, 6:].copy(),
        null=null,
        bands=bands,
        begin_probability=begin,
        end_probability=end,
        end_loop_bits=end_loop,
        **own_fields(log),
        window_beta=window_beta,
        band_betas=(band_betas[0], band_betas[1]),
        null2_omega=null2,
        null3_omega=null3,
        sequence_count=sequences,
        effective_sequences=effective,
        checksum=checksum if "CKSUM" in has else None,
        cutoffs=cutoffs,
        calibrations=calibrations,
        filter_hmm=_read_hmm(reader, length, glocal_forward, fields["window"]),
    )


def _read_calibrations(reader: _Reader) -> dict[str, Calibration]:
    """A 32-bit writer gives the size of the database four bytes, not eight; the magic number that follows tells."""
    is_narrow = reader.peek(164)[160:] == struct.pack(reader.order + "I", _HMM_MAGIC)
    return {mode: Calibration(*reader.values("dddiid" if is_narrow else "dddqid")) for mode in _MODES}


def _read_hmm(reader: _Reader, length: int, glocal_forward: Tail, window: int) -> FilterHMM:
    magic, flags, own_length, _ = reader.values("IIii")
    has = _tags_in(flags, _HMM_BITS)
    if magic != _HMM_MAGIC or own_length != length or "STATS" not in has:
        raise Fault("it is not followed by a calibrated filter HMM of the same length")
    match = np.vstack([np.zeros(4), reader.reals(length, 4)])
    insert, transitions = reader.reals(length + 1, 4), reader.reals(length + 1, 7)
    for _ in range(1 + len(has & {"ACC", "DESC"})):
        reader.text()
    lines = {tag: reader.letters(length) for tag in ("RF", "MM", "CONS", "CS", "CA") if tag in has}
    reader.text()
    _, effective, max_length = reader.values("ifi")
    reader.text()
    columns = reader.columns(length) if "MAP" in has else None
    tails = reader.values("I" + "f" * 12)[1:]
    return FilterHMM(
        match=match,
        insert=insert,
        transitions=transitions,
        composition=reader.reals(4) if "COMPO" in has else mean_composition(match),
        max_length=window if max_length in (-1, 0) else max_length,
        effective_sequences=effective,
        msv=Tail(*tails[0:2]),
        viterbi=Tail(*tails[2:4]),
        forward=Tail(*tails[4:6]),
        glocal_forward=glocal_forward,
        consensus=lines.get("CONS"),
        structure=lines.get("CS"),
        reference=lines.get("RF"),
        alignment_columns=columns,
    )


class _Writer(bytearray):
    order = "<"

    def values(self, codes: str, *values: float) -> None:
        self.extend(struct.pack(self.order + codes, *values))

    def arrays(self, code: str, *arrays: ArrayLike) -> None:
        for array in arrays:
            self.extend(np.asarray(array).astype(self.order + code).tobytes())

    def texts(self, *texts: str | None) -> None:
        for text in texts:
            data = text.encode(errors="replace") + b"\0" if text else b""
            self.extend(struct.pack(self.order + "i", len(data)) + data)

    def letters(self, *lines: str | None) -> None:
        for line in filter(None, lines):
            self.extend(f" {line}\0".encode("ascii", "replace"))

    def columns(self, columns: Indices | None) -> None:
        if columns is not None:
            self.arrays("i", [0], columns + 1)


def _flags_of(fields: dict[str, object], bits: dict[str, int]) -> int:
    return sum(1 << bits[tag] for tag, value in fields.items() if value is not None)


def format_binary(model: Model) -> bytes:
    """A model and its filter HMM, little-endian."""
    tree, out = model.tree, _Writer()
    shared = {"ACC": model.accession or None, "DESC": model.description or None, "CKSUM": model.checksum}
    own = {"RF": model.reference, "CONS": model.consensus, "MAP": model.alignment_columns, "HMM": True}
    flags = _flags_of({**shared, **own, **model.cutoffs, "ECM": model.calibrations or None}, _CM_BITS)
    out.values("IIiiii", MODEL_MAGIC, flags, tree.state_count, tree.node_count, tree.length, _RNA)
    out.arrays("b", tree.state_type)
    out.arrays("i", tree.state_node)
    out.arrays("b", (_FIRST_ROLE[tree.node_type] - tree.node_state)[tree.state_node] + np.arange(tree.state_count))
    out.arrays("i", state_links(tree).T[[2, 3, 0, 1]], tree.node_state)
    out.arrays("b", tree.node_type)
    out.arrays("i", model.bands.T[[1, 2, 0, 3]])
    out.arrays("f", np.hstack([model.transitions, model.emissions]))
    names = [model.name, *filter(None, [model.accession, model.description])]
    out.texts(*names)
    out.letters(model.reference, model.consensus)
    out.columns(model.alignment_columns)
    out.values("i", model.window)
    # The format has no room for new fields, so ours travel as the last lines of the command log.
    out.texts(model.date, "\n".join([*model.commands, *(f"{tag} {text}" for tag, text in own_tags(model))]))
    out.values("ffddd", model.begin_probability, model.end_probability, model.window_beta, *model.band_betas)
    out.values("fff", model.null2_omega, model.null3_omega, model.end_loop_bits)
    out.values("ifI", model.sequence_count, model.effective_sequences, model.checksum or 0)
    cutoffs = [model.cutoffs[tag] for tag in _CUTOFFS if tag in model.cutoffs]
    out.arrays("f", model.null, cutoffs, model.filter_hmm.glocal_forward)
    for line in (model.calibrations[mode] for mode in _MODES if model.calibrations):
        out.values("dddqid", *line[:3], round(line.residues), round(line.hits), line.tail_mass)

    hmm = model.filter_hmm
    own = {"RF": hmm.reference, "CONS": hmm.consensus, "CS": hmm.structure, "MAP": hmm.alignment_columns}
    flags = _flags_of({**shared, **own, "STATS": True, "COMPO": True}, _HMM_BITS)
    out.values("IIii", _HMM_MAGIC, flags, hmm.length, _RNA)
    out.arrays("f", hmm.match[1:], hmm.insert, hmm.transitions)
    out.texts(*names)
    out.letters(hmm.reference, hmm.consensus, hmm.structure)
    out.texts("\n".join(model.commands))
    out.values("ifi", model.sequence_count, hmm.effective_sequences, hmm.max_length)
    out.texts(model.date)
    out.columns(hmm.alignment_columns)
    out.values("I", model.checksum or 0)
    out.arrays("f", hmm.msv, hmm.viterbi, hmm.forward, [_UNSET] * 6, hmm.composition)
    return bytes(out)
