"""A real dask scheduler and its worker processes on loopback."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import pytest

LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class RunningCluster(NamedTuple):
    address: str
    scheduler: subprocess.Popen
    workers: list[subprocess.Popen]
    #: Starts one more worker, after some Python statements.
    add_worker: Callable[..., subprocess.Popen]


@contextmanager
def running_cluster(folder, workers=2, prelude=""):
    """The processes run in an empty folder of their own, so they cannot see the test's files by their names.

    `prelude` is Python for the scheduler to run first.
    """
    distributed = pytest.importorskip("distributed")
    home = folder / "cluster"
    home.mkdir()
    with ExitStack() as stack:

        def start(program, prelude, *args):
            script = f"{prelude}\nfrom distributed.cli.dask_{program} import main; main()"
            argv = [sys.executable, "-c", script, *LOOPBACK_ONLY, *args]
            process = stack.enter_context(subprocess.Popen(argv, cwd=home, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", prelude, "--port", "0", "--scheduler-file", "scheduler.json")
        address = _address_in(home / "scheduler.json", scheduler)

        def add_worker(prelude=""):
            return start("worker", prelude, address, "--no-nanny", "--nthreads", "1", "--local-directory", ".")

        started = [add_worker() for _ in range(workers)]
        if workers:
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(workers, timeout=120)
        yield RunningCluster(address, scheduler, started, add_worker)


def _address_in(path, scheduler):
    while scheduler.poll() is None:
        try:
            return json.loads(path.read_text())["address"]
        except (OSError, ValueError):
            time.sleep(0.05)
    pytest.fail("the scheduler did not start")
