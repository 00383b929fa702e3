"""Residue codes. The order is Infernal's, on which a model's checksum depends."""

import numpy as np

from cmkit.kernels.arrays import Codes as Codes

LETTERS = "ACGU-RYMKSWHBVDN*~"
GAP, ANY, STOP, MISSING = 4, 15, 16, 17
INVALID = 255
CANONICAL_PAIRS = frozenset({"AU", "UA", "CG", "GC", "GU", "UG"})

_BASES = ["A", "C", "G", "U", "", "AG", "CU", "AC", "GU", "CG", "AU", "ACU", "CGU", "ACG", "AGU", "ACGU", "", ""]
_SYNONYMS = {"T": "U", "X": "N", "I": "A", ".": "-", "_": "-"}

#: float64[18, 4]: each code shared equally among its bases. Gaps have a row of zeros.
SHARES = np.array([[(base in bases) / max(len(bases), 1) for base in "ACGU"] for bases in _BASES])
#: uint8[18]: the code of each code's complement.
COMPLEMENT = np.array([LETTERS.index(letter) for letter in "UGCA-YRKMSWDVBHN*~"], dtype=np.uint8)


def _encoding() -> bytes:
    table = bytearray([INVALID]) * 256
    for letter in [*LETTERS, *_SYNONYMS]:
        table[ord(letter)] = table[ord(letter.lower())] = LETTERS.index(_SYNONYMS.get(letter, letter))
    return bytes(table)


#: For `bytes.translate`: from a letter in either case to its code, or to INVALID.
ENCODING = _encoding()
_DECODING = LETTERS.encode().ljust(256, b"?")
_COMPLEMENTING = COMPLEMENT.tobytes().ljust(256, bytes([INVALID]))


def encode(letters: str) -> Codes:
    """The code of each letter. Anything outside the alphabet becomes INVALID, which callers must refuse."""
    return np.frombuffer(bytearray(letters.encode("ascii", "replace").translate(ENCODING)), dtype=np.uint8)


def decode(codes: Codes) -> str:
    """Upper-case RNA letters."""
    return codes.tobytes().translate(_DECODING).decode()


def reverse_complement(codes: Codes) -> Codes:
    turned = bytearray(codes.data).translate(_COMPLEMENTING)  # several times quicker than numpy's indexing
    turned.reverse()
    return np.frombuffer(turned, dtype=np.uint8)
