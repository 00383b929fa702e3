"""Fixtures for running our commands and Infernal's, and for the public data that some tests need."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return forbidding_skips((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return forbidding_skips((yield))


def forbidding_skips(report):
    """Under CMKIT_TEST_ALL all that a test needs should be there, so a skip of any kind is a failure."""
    if report.skipped and os.environ.get("CMKIT_TEST_ALL") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"CMKIT_TEST_ALL forbids skips. {report.longrepr[-1]}"
    return report


def run(argv, cwd, check, **options):
    options.setdefault("text", True)
    done = subprocess.run([str(word) for word in argv], cwd=cwd, capture_output=True, **options)
    if check:
        assert done.returncode == 0, done.stderr or done.stdout
    if os.environ.get("CMKIT_TEST_COMPILED"):
        assert "compiling kernels" not in str(done.stderr), "cmkit/cli/workload.py lacks a command like this one"
    return done


@pytest.fixture
def cmkit_cli(tmp_path):
    """Run `cmkit ARGS...` in tmp_path."""
    return lambda *args, check=True, **options: run([sys.executable, "-m", "cmkit", *args], tmp_path, check, **options)


@pytest.fixture(scope="session")
def infernal_folder():
    folder = Path(os.environ.get("CMKIT_INFERNAL", "/usr/lib/infernal"))
    if not (folder / "cmsearch").exists():
        pytest.skip("needs Infernal: install Debian's infernal, or set CMKIT_INFERNAL to the folder of its programs")
    return folder


@pytest.fixture
def infernal(infernal_folder, tmp_path):
    """Run one of Infernal's programs in tmp_path."""
    return lambda name, *args, check=True, **options: run([infernal_folder / name, *args], tmp_path, check, **options)


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("CMKIT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs Rfam families and genomes: set CMKIT_DATA to their folder (docs/data.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def system_program():
    """Find another project's program on PATH."""
    return lambda name: shutil.which(name) or pytest.skip(f"needs the program {name}")


@pytest.fixture(scope="session")
def example_data():
    return Path(__file__).parent.parent / "data"
