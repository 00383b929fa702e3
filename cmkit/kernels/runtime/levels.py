"""Vector levels: the sets of instructions that kernels are compiled for, so that code can move between machines."""

import os
from functools import cache
from importlib import import_module
from typing import NamedTuple

#: It knows the processor, and holds the table of numpy's C functions.
NUMPY_CORE = import_module("numpy._core._multiarray_umath")


class Level(NamedTuple):
    machine: str
    name: str
    #: What the processor and the operating system must offer, in numpy's words.
    needs: tuple[str, ...] = ()
    #: The same instructions, and the tuning, in LLVM's words.
    cpu: str = "generic"
    features: str = ""

    def __str__(self) -> str:
        return f"{self.machine}-{self.name}"


_AVX2 = ("SSE2", "SSE3", "SSSE3", "SSE41", "SSE42", "POPCNT", "AVX", "F16C", "FMA3", "AVX2")
_AVX512 = (*_AVX2, "AVX512F", "AVX512CD", "AVX512BW", "AVX512DQ", "AVX512VL", "AVX512VBMI")
#: numpy 2.0 does not report these, so they cannot be checked for. They do no work in the kernels' inner loops.
_UNCHECKED = "-bmi,-bmi2,-cx16,-lzcnt,-movbe,-sahf"

_NAME = (os.uname().machine if hasattr(os, "uname") else import_module("platform").machine()).lower()
MACHINE = {"amd64": "x86_64", "arm64": "aarch64"}.get(_NAME, _NAME)


def levels_of(machine: str) -> list[Level]:
    """The levels of an architecture, from the lowest."""
    if machine != "x86_64":
        return [Level(machine, "portable")]
    return [
        Level(machine, "portable", ("SSE2",), "x86-64"),
        Level(machine, "avx2", _AVX2, "x86-64-v3", _UNCHECKED),
        Level(machine, "avx512", _AVX512, "x86-64-v4", f"{_UNCHECKED},+avx512vbmi"),
    ]


def can_run(level: Level) -> bool:
    return level.machine == MACHINE and all(NUMPY_CORE.__cpu_features__.get(name) for name in level.needs)


def _is_held_to_portable() -> bool:
    """Whether numba's own settings rule out AVX2."""
    generic = os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic"
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if generic else "+avx2")
    return "+avx2" not in features or os.environ.get("NUMBA_ENABLE_AVX") == "0"


@cache
def native() -> Level:
    """The highest level that this process may run."""
    levels = levels_of(MACHINE)
    return levels[0] if _is_held_to_portable() else [level for level in levels if can_run(level)][-1]


def has_wide_registers() -> bool:
    """Whether 512-bit vectors need not be split."""
    return native().name == "avx512"


def accepted() -> list[Level]:
    """The levels whose code is loaded rather than compile again. AVX2 is nearly as fast as AVX-512; portable is not."""
    levels = levels_of(MACHINE)
    return levels[levels.index(native()) : 0 : -1] or levels[:1]


def checks_bounds() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")
