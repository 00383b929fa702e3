"""The loss of a scheduler is one clear error, whenever it is noticed."""

import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from dask_cluster import running_cluster

from cmkit import cluster
from cmkit.errors import CmkitError

CALLS = {"count": lambda link: link.thread_count(), "submit": lambda link: link.submit(-1)()}


@pytest.mark.parametrize(("call", "has_given_up"), [("count", False), ("count", True), ("submit", True)])
def test_any_call_to_a_lost_scheduler_says_so(call, has_given_up, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with running_cluster(tmp_path, workers=0) as running, pytest.raises(CmkitError, match="was lost"):
        with cluster.connect(running.address, abs) as link:
            running.scheduler.kill()
            running.scheduler.wait()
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
