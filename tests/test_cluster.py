"""Whatever goes wrong with a cluster, a run says what it is, and either goes on or ends with one clear error."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from dask_cluster import running_cluster

from cmkit import cluster
from cmkit.errors import CmkitError
from cmkit.parallel import ordered_map

CALLS = {"count": lambda link: link.thread_count(), "submit": lambda link: link.submit(-1)()}
NO_CMKIT = "import sys; sys.modules['cmkit'] = None"


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.125)


def naps(running, seconds):
    return list(ordered_map(time.sleep, seconds, None, running.address))


def wait_for(words, caplog, run):
    while words not in caplog.text:
        assert not run.done(), run.exception()
        time.sleep(0.05)


@pytest.mark.parametrize(("call", "has_given_up"), [("count", False), ("count", True), ("submit", True)])
def test_any_call_to_a_lost_scheduler_says_so(call, has_given_up, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with running_cluster(tmp_path, workers=0) as running, pytest.raises(CmkitError, match="was lost"):
        with cluster.connect(running.address, abs) as link:
            running.scheduler.kill()
            running.scheduler.wait()
            time.sleep(2 * cluster._LOOK_SECONDS)
            while has_given_up and link._client.status != "closed":
                time.sleep(0.05)
            CALLS[call](link)


def test_a_command_shows_no_traceback_of_dask(cmkit_cli, example_data, tmp_path):
    cmkit_cli("cmbuild", "trna.cm", example_data / "trna.sto")
    with running_cluster(tmp_path, workers=0) as running, ExitStack() as stack:
        argv = [sys.executable, "-m", "cmkit", "cmalign", "--scheduler", running.address, "-o", "out.sto", "trna.cm"]
        command = subprocess.Popen([*argv, example_data / "trna.sto"], cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        stack.enter_context(command)
        stack.callback(command.kill)
        assert "no workers yet" in command.stderr.readline()
        running.scheduler.kill()
        cause, remedy = command.stderr.read().splitlines()
        assert command.wait() == 1
    assert cause == f"Error: The connection to the scheduler at {running.address} was lost." and "again" in remedy
    assert not (tmp_path / "out.sto").exists()


def test_a_machine_with_other_packages_is_named(tmp_path, monkeypatch):
    """A scheduler needs no cmkit."""
    with running_cluster(tmp_path, 0, NO_CMKIT) as running:
        running.add_worker(NO_CMKIT)
        with pytest.raises(CmkitError, match="The worker at tcp://127.0.0.1:[0-9]+ cannot import cmkit"):
            naps(running, [0])
        with pytest.raises(CmkitError, match="The worker .* has dask"), cluster.connect(running.address, abs) as link:
            link._dask_version = "2020.1.0"
            link._check_workers(list(link._threads))
        # One that joins during a run may get a task before it has been checked.
        monkeypatch.setattr(cluster.Cluster, "_check_workers", lambda *_: None)
        with pytest.raises(CmkitError, match="A worker cannot import cmkit"):
            naps(running, [0])
        monkeypatch.setattr("distributed.__version__", "2020.1.0")
        with pytest.raises(CmkitError, match="The scheduler .* has dask .*, but this machine has 2020.1.0"):
            naps(running, [0])


def test_a_run_says_when_its_last_worker_stops_or_is_lost_and_goes_on_with_the_next(tmp_path, caplog, monkeypatch):
    with ThreadPoolExecutor(1) as pool, running_cluster(tmp_path, workers=1) as running:

        def tasks():
            yield from [0.02] * 20
            monkeypatch.setattr(cluster, "SILENT_SECONDS", 3)
            running.workers[0].send_signal(signal.SIGSTOP)
            yield from [0.02] * 20

        run = pool.submit(naps, running, tasks())
        wait_for("is not answering; waiting until dask gives it up", caplog, run)
        monkeypatch.setattr(cluster, "SILENT_SECONDS", 30)
        running.workers[0].kill()
        wait_for("has lost its last worker", caplog, run)
        running.add_worker()
        assert run.result(timeout=120) == [None] * 40
        monkeypatch.setattr(cluster, "__version__", "0.0.1")
        with pytest.raises(CmkitError, match="The worker .* has cmkit .*, but this machine has 0.0.1"):
            naps(running, [0])


def test_a_scheduler_that_stops_answering_is_reported_and_then_given_up(tmp_path, caplog, monkeypatch):
    with running_cluster(tmp_path, workers=1) as running:

        def tasks():
            yield from [0] * 12
            monkeypatch.setattr(cluster, "SILENT_SECONDS", 1.5)
            running.scheduler.send_signal(signal.SIGSTOP)
            yield 0

        with pytest.raises(CmkitError, match="has not answered for 1.5 seconds"):
            naps(running, tasks())
        assert "is not answering; waiting for it" in caplog.text
        monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
        with pytest.raises(CmkitError, match="Cannot reach a scheduler"):
            naps(running, [0])
