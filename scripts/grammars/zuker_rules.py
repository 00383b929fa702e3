"""The rules of the Zuker-style grammar, with free energies in kcal/mol at 37 degrees Celsius.

The figures are the Turner 2004 set (Mathews et al. 2004, PNAS 101:7287), as ViennaRNA 2.8 tabulates it. Left out are
dangling ends, coaxial stacking, and the tables of special hairpins and of small interior loops.
"""

from collections.abc import Iterator
from itertools import product

#: Rows are the outer pair. Columns, in the same order, are the inner pair read from its 3' base.
STACK = {
    "cg": [-2.4, -3.3, -2.1, -1.4, -2.1, -2.1],
    "gc": [-3.3, -3.4, -2.5, -1.5, -2.2, -2.4],
    "gu": [-2.1, -2.5, 1.3, -0.5, -1.4, -1.3],
    "ug": [-1.4, -1.5, -0.5, 0.3, -0.6, -1.0],
    "au": [-2.1, -2.2, -1.4, -0.6, -1.1, -0.9],
    "ua": [-2.1, -2.4, -1.3, -1.0, -0.9, -1.3],
}
#: Rows are the closing pair. Columns are the first and the last base of the loop: aa, ac, ag, ...
HAIRPIN_MISMATCH = {
    "cg": [-1.5, -1.5, -1.4, -1.5, -1.0, -1.1, -1.0, -0.8, -2.3, -1.5, -2.4, -1.5, -1.0, -1.4, -1.0, -2.1],
    "gc": [-1.1, -1.5, -1.3, -1.5, -1.1, -0.7, -1.1, -0.5, -2.5, -1.5, -2.2, -1.5, -1.1, -1.0, -1.1, -1.6],
    "gu": [0.2, -0.5, -0.3, -0.5, -0.1, -0.2, -0.1, -0.2, -1.0, -0.5, -1.1, -0.5, -0.1, -0.3, -0.1, -1.0],
    "ug": [-0.5, -0.3, -0.6, -0.3, -0.2, -0.1, -0.2, 0.0, -0.9, -0.3, -1.1, -0.3, -0.2, -0.1, -0.2, -0.9],
    "au": [-0.3, -0.5, -0.3, -0.5, -0.1, -0.2, -0.1, -0.2, -1.2, -0.5, -1.1, -0.5, -0.1, -0.3, -0.1, -1.2],
    "ua": [-0.5, -0.3, -0.5, -0.3, -0.2, -0.1, -0.2, 0.0, -1.5, -0.3, -1.5, -0.3, -0.2, -0.1, -0.2, -0.9],
}
INTERIOR_MISMATCH = {"ag": -0.8, "ga": -1.0, "gg": -1.0, "uu": -0.6}
LONGEST_LOOP = 30


def _by_size(first: int, energies: str) -> dict[int, float]:
    return dict(zip(range(first, LONGEST_LOOP + 1), map(float, energies.split()), strict=True))


HAIRPIN = _by_size(
    3, "5.4 5.6 5.7 5.4 6.0 5.5 6.4 6.5 6.6 6.7 6.8 6.9 6.9 7.0 7.1 7.1 7.2 7.2 7.3 7.3 7.4 7.4 7.5 7.5 7.5 7.6 7.6 7.7"
)
BULGE = _by_size(
    1,
    "3.8 2.8 3.2 3.6 4.0 4.4 4.6 4.7 4.8 4.9 5.0 5.1 5.2 5.3 5.4 "
    "5.4 5.5 5.5 5.6 5.7 5.7 5.8 5.8 5.8 5.9 5.9 6.0 6.0 6.0 6.1",
)
INTERIOR = _by_size(
    2,
    "1.0 1.0 1.1 2.0 2.0 2.1 2.3 2.4 2.5 2.6 2.7 2.8 2.9 2.9 3.0 "
    "3.1 3.1 3.2 3.3 3.3 3.4 3.4 3.5 3.5 3.5 3.6 3.6 3.7 3.7",
)
#: For each residue past the longest tabulated hairpin: a straight line in place of Turner's logarithm.
LONG_HAIRPIN = 0.025
ASYMMETRY, MOST_ASYMMETRY = 0.6, 3.0
#: For a helix that ends in AU or GU, and for one that ends so at an interior loop.
WEAK_END, WEAK_INTERIOR_END = 0.5, 0.7
MULTILOOP, BRANCH = 9.3, -0.9

PAIRS = list(STACK)
DOUBLETS = ["".join(bases) for bases in product("acgu", repeat=2)]


def _weak(pair: str, penalty: float = WEAK_END) -> float:
    return 0.0 if pair in ("cg", "gc") else penalty


def _interior(left: int, right: int) -> float:
    return INTERIOR[left + right] + min(ASYMMETRY * abs(left - right), MOST_ASYMMETRY)


def _pair_table(name: str, energies: list[float]) -> str:
    return f"pair {name} " + " ".join(f"{key} {energy}" for key, energy in zip(DOUBLETS, energies, strict=True))


def _tables() -> Iterator[str]:
    for name in ("outer", "loop", "triloop", "bulge", "bulge1", "narrow", "wide", "multi"):
        yield f"single {name} a 0 c 0 g 0 u 0"
    for pair in PAIRS:
        mismatch = [INTERIOR_MISMATCH.get(key, 0.0) + _weak(pair, WEAK_INTERIOR_END) for key in DOUBLETS]
        yield _pair_table(f"hairpin_{pair}", HAIRPIN_MISMATCH[pair])
        yield _pair_table(f"tetraloop_{pair}", HAIRPIN_MISMATCH[pair])
        yield _pair_table(f"apex_{pair}", [0.0] * 16)
        yield _pair_table(f"lone_{pair}", [_weak(pair, WEAK_INTERIOR_END)] * 16)
        yield _pair_table(f"after_{pair}", mismatch)
        # The inner helix sees the loop from its other end.
        yield _pair_table(f"before_{pair}", [mismatch[DOUBLETS.index(key[::-1])] for key in DOUBLETS])


def _inside_pair(pair: str) -> Iterator[str]:
    """What a base pair encloses."""
    for inner in PAIRS:
        stack = STACK[pair][PAIRS.index(inner[::-1])]
        yield f"Pair_{inner} {stack}"
        yield f"bulge1 Pair_{inner} {stack + BULGE[1]}"
        yield f"Pair_{inner} bulge1 {stack + BULGE[1]}"
    yield f"triloop*3 {HAIRPIN[3] + _weak(pair)}"
    yield f"tetraloop_{pair}[ apex_{pair}[ ] ] {HAIRPIN[4]}"
    yield f"hairpin_{pair}[ Hairpin ] 0"
    yield f"Bulge {_weak(pair)}"
    yield f"lone_{pair}[ AfterNarrow ] {_interior(1, 1)}"
    yield f"Narrow {_weak(pair, WEAK_INTERIOR_END)}"
    yield f"after_{pair}[ Interior ] 0"
    yield f"Multi {MULTILOOP + BRANCH + _weak(pair)}"


def zuker_lines() -> Iterator[str]:
    """The grammar's text. It is unambiguous: each structure has one parse."""
    yield from ("scfg 1", "weights energy", *_tables())
    yield "Exterior -> outer Exterior | Stem Exterior | empty"
    yield from (f"Stem -> Pair_{pair} {_weak(pair)}" for pair in PAIRS)
    for pair in PAIRS:
        yield f"Pair_{pair} -> {pair}( In_{pair} )"
        yield from (f"In_{pair} -> {rule}" for rule in _inside_pair(pair))
    yield from (f"Hairpin -> loop*{size - 2} {HAIRPIN[size]}" for size in range(5, LONGEST_LOOP + 1))
    yield f"Hairpin -> loop*{LONGEST_LOOP - 2} LongLoop {HAIRPIN[LONGEST_LOOP]}"
    yield f"LongLoop -> loop LongLoop {LONG_HAIRPIN} | loop {LONG_HAIRPIN}"
    for size in range(2, LONGEST_LOOP + 1):
        yield f"Bulge -> bulge*{size} AfterBulge {BULGE[size]} | AfterBulge bulge*{size} {BULGE[size]}"
    yield from (f"AfterBulge -> Pair_{pair} {_weak(pair)}" for pair in PAIRS)
    for size in range(2, LONGEST_LOOP):
        yield f"Narrow -> narrow AfterNarrow narrow*{size} {_interior(1, size)}"
        yield f"Narrow -> narrow*{size} AfterNarrow narrow {_interior(size, 1)}"
    yield from (f"AfterNarrow -> Pair_{pair} {_weak(pair, WEAK_INTERIOR_END)}" for pair in PAIRS)
    for left, right in product(range(2, LONGEST_LOOP - 1), repeat=2):
        if left + right <= LONGEST_LOOP:
            yield f"Interior -> wide*{left - 2} AfterInterior wide*{right - 2} {_interior(left, right)}"
    yield from (f"AfterInterior -> before_{pair}[ Pair_{pair} ]" for pair in PAIRS)
    yield "Multi -> Arm Arms"
    yield "Arms -> Multi | LastArm"
    yield "LastArm -> LastArm multi | Arm"
    yield "Arm -> multi Arm | Branch"
    yield from (f"Branch -> Pair_{pair} {BRANCH + _weak(pair)}" for pair in PAIRS)
