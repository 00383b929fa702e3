"""A small job imports only what it needs, and what is left out still works."""

import os
import py_compile
import subprocess
import sys
import time
from importlib.util import module_from_spec
from pathlib import Path

import numpy as np
import planted
import pytest

import cmkit
from cmkit.cli import quick_import

LISTING = """
import os, sys
os._exit = lambda status: print(status, *sys.modules, file=sys.stderr)
from cmkit.cli.main import main
main()
"""
SLOW = {
    "numba",
    "numpy.typing",
    "numpy.lib",
    "hashlib",
    "locale",
    "pickle",
    "numpy._core._add_newdocs",
    "logging",
    "concurrent",
    "Bio",
}


@pytest.mark.parametrize("command", ["cmalign", "cmsearch", "cmscan --rfam --cut_ga"])
def test_a_small_job_leaves_out_the_slow_imports(command, tmp_path):
    cmkit.write_models(planted.model("clover"), tmp_path / "m.cm")
    time.sleep(0.1)  # a file that has only just changed is told by its hash
    cmkit.press_models(tmp_path / "m.cm")
    (tmp_path / "one.fa").write_text(f">one\n{planted.member('clover', np.random.default_rng(1))}\n")
    for _ in range(2):  # the first may compile
        line = [sys.executable, "-c", LISTING, *command.split(), "m.cm", "one.fa"]
        done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    status, *modules = done.stderr.split()
    assert status == "0" and "one" in done.stdout and "numpy" in modules
    assert [name for name in modules if name in {*SLOW, "cmkit.formats.models.text", "cmkit.filters.samples"}] == []


@pytest.mark.parametrize(
    "first",
    [
        "np.column_stack",
        "import numpy.linalg",
        "from numpy.random import default_rng",
        "from numpy import *",
        "import numba",
        "np.ravel([1])",
        "list(ThreadPoolExecutor(8).map(lambda name: getattr(np, name), ['diff', 'pad', 'unique', 'fft'] * 2))",
    ],
)
def test_numpy_is_whole_whatever_first_needs_more_than_its_core(first):
    script = f"""
import sys
from concurrent.futures import ThreadPoolExecutor
from cmkit.cli.quick_numpy import import_numpy
import_numpy()
import numpy as np
assert np.arange(3).sum() == 3 and "numpy.lib" not in sys.modules
{first}
assert not hasattr(np, "nonsense") and np.arange(3).dumps()
print(np.roots([1, -3]), np.polyfit([0, 1], [1, 3], 1).round(), np.matrix([[2]]) ** 3, np.linalg.norm([3, 4]))
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120)
    assert output == "[3.] [2. 1.] [[8]] 5.0\n"


def test_stale_or_damaged_bytecode_is_not_run(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "pycache_prefix", None)
    (source := tmp_path / "own.py").write_text("VALUE = 1")
    cached = Path(py_compile.compile(str(source), invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP))

    def found():
        return quick_import._Finder().find_spec("cmkit.own", [str(tmp_path)])

    found().loader.exec_module(module := module_from_spec(found()))
    assert (module.VALUE, module.__file__, module.__package__) == (1, str(source), "cmkit")
    whole = cached.read_bytes()
    cached.write_bytes(whole[:30])
    assert found() is None
    cached.write_bytes(whole)
    source.write_text("VALUE = 22")
    assert found() is None


def test_python_exits_beside_a_search_that_was_not_read_to_its_end():
    script = """
from cmkit.parallel import ordered_map
results = ordered_map(abs, range(-1, -1000, -1), 2)
print(next(results))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60) == "1\n"


def test_fitting_a_second_filter_needs_only_the_core_of_numpy(tmp_path):
    cmkit.write_models(planted.model("clover"), tmp_path / "m.cm")
    script = """
import sys
from cmkit.cli import quick_numpy
quick_numpy.import_numpy()
import cmkit
from cmkit.filters.digest import Digest
print(Digest(next(cmkit.read_models("m.cm"))).projected_scores.any(), "numpy.lib" in sys.modules)
"""
    for _ in range(2):  # the first may compile
        done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False"]


@pytest.mark.skipif(sys.platform != "linux", reason="numpy asks for huge pages only on Linux")
@pytest.mark.parametrize(("setting", "expected"), [({}, "True"), ({"NUMPY_MADVISE_HUGEPAGE": "0"}, "False")])
def test_the_core_of_numpy_asks_for_huge_pages_as_the_whole_does(setting, expected):
    script = """
from cmkit.cli.quick_numpy import import_numpy
import_numpy()
import sys
print(sys.modules["numpy._core"].multiarray._get_madvise_hugepage())
"""
    others = {name: value for name, value in os.environ.items() if name != "NUMPY_MADVISE_HUGEPAGE"}
    assert subprocess.check_output([sys.executable, "-c", script], env=others | setting, text=True).strip() == expected
