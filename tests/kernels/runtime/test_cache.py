"""The kernel cache under the conditions of real machines. One script tries them all, so that numba starts only once."""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.compiles

MODULE = """
from cmkit.kernels.runtime.jit import kernel

@kernel
def double(x):
    return 2 * x
"""

SCRIPT = """
import json, os, pathlib, sys, tempfile
from cmkit.kernels.runtime.compiler import driver
import numba

numba.njit(lambda x: x + 1)(1)
compiled, compile_kernel = [], driver.compile_kernel
driver.compile_kernel = lambda *arguments: compiled.append(1) or compile_kernel(*arguments)


def runs(count, **environment):
    '''What each of several fresh processes gets, and whether it had to compile.'''
    children = []
    for _ in range(count):
        if not (child := os.fork()):
            os.environ.update(environment)
            tempfile.tempdir = None
            from tiny import double
            os._exit(double(21) + 100 * len(compiled))
        children.append(child)
    statuses = [os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children]
    return [{42: "cached", 142: "compiled"}.get(status, "failed") for status in statuses]


def twice(**environment):
    return runs(1, **environment) + runs(1, **environment)


cache, found = pathlib.Path(os.environ["HOME"], ".cache/cmkit"), {}
found["crowd"] = runs(8)
found["after the crowd"] = runs(1) + [path.suffix for path in cache.iterdir()]
(stored,) = cache.iterdir()
good = stored.read_bytes()
for name, content in {"emptied": b"", "cut": good[:-100], "changed": good[:500] + b"junk" + good[504:]}.items():
    stored.write_bytes(content)
    found[name] = twice()
stored.chmod(0o664)
found["file open to the group"] = twice()
with open("install/tiny.py", "a") as source:
    source.write("# edited")
found["edited"] = twice()
for other in cache.iterdir():
    other.write_bytes(good)
found["stale under a new name"] = twice()
found["no home"] = twice(HOME=os.devnull)
cache.chmod(0o770)
found["open to the group"] = twice(TMPDIR=os.path.abspath("other"))
tempfile._candidate_tempdir_list = list
found["nowhere to write"] = twice(HOME=os.devnull)
found["install"] = os.listdir("install")
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    for name in ("home", "install", "tmp", "other"):
        (folder / name).mkdir()
    (folder / "install/tiny.py").write_text(MODULE)
    (folder / "install").chmod(0o555)
    environment = {name: value for name, value in os.environ.items() if name not in ("CMKIT_CACHE", "XDG_CACHE_HOME")}
    environment |= {"HOME": str(folder / "home"), "TMPDIR": str(folder / "tmp"), "PYTHONPATH": str(folder / "install")}
    return json.loads(subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], cwd=folder, env=environment))


def test_eight_first_runs_at_once(found):
    assert len(found["crowd"]) == 8 and "failed" not in found["crowd"]
    assert found["after the crowd"] == ["cached", ".kernel"]


@pytest.mark.parametrize(
    "case",
    [
        "emptied",
        "cut",
        "changed",
        "edited",
        "stale under a new name",
        "no home",
        "open to the group",
        "file open to the group",
    ],
)
def test_one_compilation_mends_it(found, case):
    assert found[case] == ["compiled", "cached"]


def test_a_read_only_machine_compiles_every_time(found):
    assert found["nowhere to write"] == ["compiled", "compiled"]


def test_nothing_is_written_into_the_install(found):
    assert found["install"] == ["tiny.py"]


def test_editing_a_helper_in_another_folder_compiles_its_callers_again(tmp_path):
    statement = "from cmkit.kernels.far.inner.helpers import step"
    jit = MODULE.split("import")[0].strip()
    for folder in ("near", "far/inner"):
        (tmp_path / folder).mkdir(parents=True)
    middle = f"{jit} import helper\n{statement}\n@helper\ndef middle(x):\n    return step(x)\n"
    (tmp_path / "far/middle.py").write_text(middle)
    (tmp_path / "near/caller.py").write_text(
        f"{jit} import kernel\nfrom cmkit.kernels.far.middle import middle\n"
        "@kernel\ndef run(x):\n    return middle(x)\n"
    )
    script = (
        "import cmkit.kernels as k; k.__path__.append('.'); from cmkit.kernels.near.caller import run; exit(run(1))"
    )
    environment = os.environ | {"CMKIT_CACHE": str(tmp_path / "cache")}
    for added in (10, 20):
        source = f"{jit} import helper\n@helper\ndef step(x):\n    return x + {added}\n"
        (tmp_path / "far/inner/helpers.py").write_text(source)
        assert subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, env=environment).returncode == 1 + added


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_without_room_for_a_kernel_comes_an_error_and_not_an_abort():
    script = """
import click, numpy, resource
from cmkit.cli.base import run
from cmkit.kernels.families.checksum import hash_codes

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()

def cramped():
    resource.setrlimit(resource.RLIMIT_AS, (used + 200_000_000,) * 2)
    hash_codes(numpy.zeros(1, "uint16"))

run(click.Command("cramped", callback=cramped), "cramped")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.startswith("Error: out of memory")
