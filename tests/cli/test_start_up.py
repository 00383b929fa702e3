"""A small job imports only what it needs, and what is left out still works."""

import subprocess
import sys

import numpy as np
import planted
import pytest

import cmkit

LISTING = """
import os, sys
os._exit = lambda status: print(status, *sys.modules, file=sys.stderr)
from cmkit.cli.main import main
main()
"""
SLOW = {"numba", "numpy.typing", "numpy.linalg", "numpy._core._add_newdocs", "logging", "concurrent", "Bio"}


@pytest.mark.parametrize("command", ["cmalign", "cmsearch", "cmscan --rfam --cut_ga"])
def test_a_small_job_leaves_out_the_slow_imports(command, tmp_path):
    cmkit.write_models(planted.model("clover"), tmp_path / "m.cm")
    cmkit.press_models(tmp_path / "m.cm")
    (tmp_path / "one.fa").write_text(f">one\n{planted.member('clover', np.random.default_rng(1))}\n")
    for _ in range(2):  # the first may compile
        line = [sys.executable, "-c", LISTING, *command.split(), "m.cm", "one.fa"]
        done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    status, *modules = done.stderr.split()
    assert status == "0" and "one" in done.stdout and "numpy" in modules
    assert not {*SLOW, "cmkit.formats.models.text", "cmkit.filters.samples"} & set(modules)


@pytest.mark.parametrize("deferred", ["_FUNCTIONS", "_FUNCTIONS[:1]"])
def test_numpy_is_whole_after_the_quick_import(deferred):
    script = f"""
from cmkit.cli import quick_numpy
quick_numpy._FUNCTIONS = quick_numpy.{deferred}
quick_numpy.import_numpy()
import numpy as np
print(np.roots([1, -3]), np.polyfit([0, 1], [1, 3], 1).round(), np.matrix([[2]]) ** 3, np.linalg.norm([3, 4]))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[3.] [2. 1.] [[8]] 5.0\n"


def test_python_exits_beside_a_search_that_was_not_read_to_its_end():
    script = """
from cmkit.parallel import ordered_map
results = ordered_map(abs, range(-1, -1000, -1), 2)
print(next(results))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60) == "1\n"
