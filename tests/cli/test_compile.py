"""cmkit compile leaves nothing to compile."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cmkit
from cmkit.cli import compile_beside
from cmkit.kernels.runtime import cache, levels

PACKAGE = Path(cmkit.__file__).parent


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    """A copy of the package, compiled into itself. It copies what the ordinary cache has."""
    folder = tmp_path_factory.mktemp("installation")
    shutil.copytree(PACKAGE, folder / "cmkit", ignore=shutil.ignore_patterns("compiled"))
    (folder / "cmkit/kernels/compiled").mkdir(0o755)
    (folder / f"cmkit/kernels/compiled/stale-0.{levels.native()}.kernel").touch()
    subprocess.run([sys.executable, "-m", "cmkit", "compile", "--install"], cwd=folder, check=True)
    return folder


def kernels_that_python_calls():
    """Each kernel that some code other than compiled code names."""
    defined, named = set(), set()
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for statement in ast.parse(path.read_text()).body:
            decorators = {ast.unparse(each) for each in getattr(statement, "decorator_list", [])}
            if decorators & {"kernel", "lean_kernel"}:
                defined.add((module, statement.name))
            elif not decorators & {"helper", "inline"}:
                calls = [node.func for node in ast.walk(statement) if isinstance(node, ast.Call)]
                named |= {getattr(call, "id", None) or getattr(call, "attr", None) for call in calls}
    return {f"{module}:{name}" for module, name in defined if name in named}


def test_the_workload_reaches_every_kernel_and_nothing_else_is_left(installation):
    stored = [cache.read(str(path)) for path in (installation / "cmkit/kernels/compiled").iterdir()]
    assert None not in stored
    missed = kernels_that_python_calls() - {key.kernel for key, _ in stored}
    assert len(stored) > 30 and not missed, "add a command that reaches it to cmkit/cli/workload.py"


def test_afterwards_a_search_needs_no_numba_no_home_and_nowhere_to_write(installation, example_data):
    script = """
import sys, tempfile
sys.modules["numba"] = sys.modules["llvmlite"] = None
tempfile._candidate_tempdir_list = list
from cmkit.cli.main import main
main()
"""
    environment = {name: value for name, value in os.environ.items() if name.startswith("NUMBA")} | {"HOME": os.devnull}
    command = [
        sys.executable,
        "-c",
        script,
        "cmsearch",
        "--noali",
        example_data / "trna.sto",
        example_data / "genome.fa",
    ]
    done = subprocess.run(command, cwd=installation, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count(") !") == 7, done.stderr


def test_a_cache_that_would_not_be_trusted_is_refused(cmkit_cli, tmp_path):
    tmp_path.chmod(0o770)
    done = cmkit_cli("compile", check=False, env=os.environ | {"CMKIT_CACHE": str(tmp_path)})
    assert done.returncode == 1 and "chmod go-w" in done.stderr and not list(tmp_path.iterdir())


def test_the_second_process_compiles_what_a_search_calls(example_data):
    def called(statement):
        script = f"from cmkit.kernels.runtime.jit import used; {statement}; print(*used)"
        return set(subprocess.check_output([sys.executable, "-c", script], cwd=example_data, text=True).split())

    beside = called("from cmkit.cli.compile_beside import call_kernels; call_kernels()")
    assert beside < called("import cmkit; cmkit.search('trna.sto', 'genome.fa')")
    assert sum(name.startswith("fill-") for name in beside) == 3


def test_the_second_process_leaves_with_the_search(tmp_path, monkeypatch):
    monkeypatch.setenv("CMKIT_CACHE", str(tmp_path))
    compile_beside.start()
    with compile_beside._started.pop() as process:
        process.stdin.close()
        assert process.wait() == 0
    assert not list(tmp_path.glob("fill*"))
