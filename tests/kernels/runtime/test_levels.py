"""Code for other processors: what is chosen, what it may hold, and that every way of loading gives the same."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from cmkit.kernels.runtime import levels
from cmkit.kernels.runtime.loader import Loaded
from cmkit.kernels.runtime.signatures import signature_of

pytestmark = [pytest.mark.compiles, pytest.mark.skipif(platform.machine() != "x86_64", reason="tries x86's levels")]
PORTABLE, AVX2, AVX512 = levels.levels_of("x86_64")

MODULE = """
import numpy as np
from cmkit.kernels.runtime.byte_vector import lookup
from cmkit.kernels.runtime.jit import helper, kernel
from cmkit.kernels.runtime.vector import load, store

@helper
def put(result, table, vector):
    store(result, 0, lookup(table, 0, vector) + vector)

@kernel
def look_up(table, indexes):
    result = np.empty(32, np.int8)
    put(result, table, load(indexes, 0))
    return result, np.exp(table[1])

def check():
    table, indexes = np.arange(0, 32, 2, dtype=np.int8), np.arange(32, dtype=np.int8) % 16
    result, number = look_up(table, indexes)
    assert (result == 3 * indexes).all() and round(number, 3) == 7.389
"""

COMPILE = """
import pathlib, tiny
from cmkit.kernels.runtime import ahead, jit, levels
tiny.check()
for level in levels.levels_of("x86_64"):
    pathlib.Path(level.name).mkdir(0o755)
    ahead.store(*jit.used.values(), level, pathlib.Path(level.name))
"""


def python(script, folder, cache, *emulator):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CPU_NAME"}
    command = [*emulator, sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, env=environment | {"CMKIT_CACHE": cache}, capture_output=True, text=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a cache for each level, which holds one kernel."""
    folder = tmp_path_factory.mktemp("levels")
    (folder / "tiny.py").write_text(MODULE)
    done = python(COMPILE, folder, "cache")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.parametrize(
    ("features", "accepted"),
    [
        (AVX512.needs, [AVX512, AVX2]),
        (AVX512.needs[:-1], [AVX2]),
        (set(AVX512.needs) - {"FMA3"}, [PORTABLE]),
        (PORTABLE.needs, [PORTABLE]),
    ],
)
def test_a_level_is_accepted_only_with_all_that_it_needs(features, accepted, monkeypatch):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    monkeypatch.setattr(levels.NUMPY_CORE, "__cpu_features__", dict.fromkeys(features, True))
    monkeypatch.setattr(levels, "native", levels.native.__wrapped__)
    assert levels.accepted() == accepted
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert levels.accepted() == [PORTABLE]


@pytest.mark.parametrize(("processor", "level"), [("Nehalem", "portable"), ("Haswell", "avx2")])
def test_another_processor_runs_its_own_level_from_among_all(processor, level, folder, system_program):
    (folder / processor).mkdir(0o755)
    for path in folder.glob("[pa]*/*.kernel"):
        os.link(path, folder / processor / path.name)
    script = (
        "import sys; sys.modules['numba'] = None\n"
        "import tiny; tiny.check(); from cmkit.kernels.runtime import levels; print(levels.native().name)"
    )
    qemu, emulated = system_program("qemu-x86_64"), processor
    if level == "portable" and python("import numpy", folder, processor, qemu, "-cpu", processor).returncode:
        emulated = "Haswell,-avx2"  # where OPENBLAS_CORETYPE is set, numpy itself may need AVX
    done = python(script, folder, processor, qemu, "-cpu", emulated)
    assert done.stdout == f"{level}\n", done.stderr


def test_an_object_file_runs_where_no_image_can_be_made(monkeypatch):
    from cmkit.kernels.families.mixture import weigh_components
    from cmkit.kernels.runtime.compiler import driver, elf

    monkeypatch.setattr(elf, "MACHINES", ())
    arguments = np.arange(8.0).reshape(2, 4), np.ones((3, 4))
    code = driver.compile_kernel(weigh_components, signature_of(arguments, [None, None]), levels.native(), None)
    assert code.entry is None
    np.testing.assert_array_equal(Loaded(code, "weigh").bind(arguments)(*arguments), weigh_components(*arguments))


def test_a_later_numba_that_differs_is_used_through_its_public_interface(folder):
    script = """
import logging, numba, tiny
from numba.core import typed_passes
logging.basicConfig()
numba.__version__ = "0.99.0"
del typed_passes.BaseNativeLowering
tiny.check()
assert type(tiny.look_up._entries[0]).__module__.startswith("numba")
"""
    done = python(script, folder, "unused")
    assert done.returncode == 0 and "numba 0.99.0 works in a way" in done.stderr, done.stderr
    assert not list(folder.glob("unused/*"))
