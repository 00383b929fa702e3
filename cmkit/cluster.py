"""Running tasks on the workers of a dask.distributed scheduler, which need share no file system with us.

Any call of dask's may block for ever, so each is made on a thread of its own while we watch the cluster.
"""

import asyncio
import io
import logging
import pickle
import pkgutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from cmkit.errors import CmkitError
from cmkit.log import logger, prepared
from cmkit.version import __version__

CONNECT_SECONDS = 10
#: A scheduler that does not answer is reported after a third of this time, and given up after all of it.
SILENT_SECONDS = 30
_LOOK_SECONDS = 1.0
_REMEDY = "Give the address that `dask scheduler` prints."
_RESTART = "Check that it is running, and run the command again."
_INSTALL = "Install the same versions of cmkit and dask on every machine."
#: Dask gets only text, bytes and the standard library's objects. A worker that cannot unpickle a task dies without
#: a word to us, while one that cannot run it sends back its ImportError.
_CALL = "__import__('cmkit.cluster').cluster._call(version, function, task)"

#: On a worker: the function of each run, for as long as dask keeps its pickle there.
_functions: WeakKeyDictionary[io.BytesIO, Callable[[Any], Any]] = WeakKeyDictionary()
_unpickling = threading.Lock()


def _call(version: str, pickled: io.BytesIO, task: bytes) -> tuple[Any, list[str]]:
    """On a worker: the result of one task, and the warnings that it gave."""
    _require_same("A worker", "cmkit", __version__, version)
    with _unpickling:
        if (function := _functions.get(pickled)) is None:
            function = _functions[pickled] = pickle.loads(pickled.getvalue())
    warnings: list[str] = []
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return True

    logger.addFilter(keep)
    try:
        return function(pickle.loads(task)), warnings
    finally:
        logger.removeFilter(keep)


def _require_same(who: str, package: str, theirs: object, ours: str) -> None:
    """`theirs` is a version, or the error that came instead. Any but an ImportError says nothing of the package."""
    if isinstance(theirs, ImportError):
        raise CmkitError(f"{who} cannot import {package}: {theirs}.\n{_INSTALL}")
    if isinstance(theirs, str) and theirs != ours:
        raise CmkitError(f"{who} has {package} {theirs}, but this machine has {ours}.\n{_INSTALL}")


def _aside(call: Callable[..., Any], *args: Any, **keywords: Any) -> Future[Any]:
    """Start a call on a thread that will not keep the program alive."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(call(*args, **keywords))
        except BaseException as error:  # asyncio's CancelledError is no Exception
            outcome.set_exception(error if isinstance(error, Exception) else CancelledError())

    threading.Thread(target=run, daemon=True).start()
    return outcome


def _looks(outcome: Future[Any]) -> Iterator[float]:
    """The seconds waited so far, now and then until a call ends. Time for which we were suspended does not count."""
    seconds = 0.0
    while not wait([outcome], _LOOK_SECONDS).done:
        yield (seconds := seconds + _LOOK_SECONDS)


class Cluster:
    """A connection that applies one function to many tasks. A call that the scheduler can't take is cancelled."""

    def __init__(self, client: Any, address: str, function: Callable[[Any], Any]) -> None:
        from distributed import __version__ as dask_version

        self._client, self._address, self._dask_version = client, address, dask_version
        self._pickled, self._function = pickle.dumps(function), None
        #: The threads of each worker, and when the scheduler last told us.
        self._threads: dict[str, int] = {}
        self._looked_at = 0.0
        self._checks: list[Future[None]] = []
        self._submitted = 0
        self._look()
        if not self._threads:
            logger.info("the scheduler at %s has no workers yet; waiting for them", address)

    def thread_count(self) -> int:
        """The threads of the workers that are there now."""
        if time.monotonic() > self._looked_at + _LOOK_SECONDS:
            self._look()
        return sum(self._threads.values())

    def submit(self, task: Any) -> Callable[[], Any]:
        """Start a task, once there is a worker. What is returned waits for its result."""
        while not self.thread_count():
            time.sleep(_LOOK_SECONDS / 4)
        placing = self._placing()
        if self._function is None:
            wait(self._checks, CONNECT_SECONDS)
            self._look()
            # As the result of a task, the pickle is made again if the workers that hold it are lost.
            self._function = self._ask(self._client.submit, io.BytesIO, self._pickled, pure=False)
        # As bytes, since dask would search the lists and tuples of a task for its own objects.
        names = {"version": __version__, "function": self._function, "task": pickle.dumps(task)}
        future = self._ask(self._client.submit, eval, _CALL, names, key=f"cmkit-{uuid.uuid4().hex}", **placing)
        return lambda: self._result(future)

    def _placing(self) -> dict[str, Any]:
        """Dask's queue hangs in 2024.1 if the function is lost. A task that prefers a worker does not join it."""
        if not self._dask_version.startswith("2024."):
            return {}
        self._submitted += 1
        places = [address for address, threads in self._threads.items() for _ in range(threads)]
        return {"workers": [places[self._submitted % len(places)]], "allow_other_workers": True}

    def _result(self, future: Any) -> Any:
        outcome = _aside(future.result)
        last_seen: dict[str, float] = {}
        for seconds in _looks(outcome):
            self._look()
            if seconds % SILENT_SECONDS < _LOOK_SECONDS or not last_seen:
                last_seen = self._report_idle_workers(last_seen)
        try:
            result, warnings = outcome.result()
        except ImportError as error:
            raise CmkitError(f"A worker cannot import cmkit, or what it needs: {error}.\n{_INSTALL}") from None
        for warning in warnings:
            logger.warning("%s", warning)
        return result

    def _ask(self, method: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        """Make a call that a sound scheduler answers at once."""
        outcome = _aside(method, *args, **keywords)
        for seconds in _looks(outcome):
            if self._client.status != "running":
                raise CancelledError
            if seconds >= SILENT_SECONDS:
                cause = f"The scheduler at {self._address} has not answered for {SILENT_SECONDS} seconds."
                raise CmkitError(f"{cause}\n{_RESTART}")
            if 0 <= seconds - SILENT_SECONDS / 3 < _LOOK_SECONDS:
                logger.warning("the scheduler at %s is not answering; waiting for it", self._address)
        try:
            return outcome.result()
        except Exception as error:  # what dask raises depends on how far it has got in noticing the loss
            if isinstance(error, OSError) or self._client.status != "running":
                raise CancelledError from error
            raise

    def _look(self) -> None:
        """Learn which workers there are, and have the new ones checked."""
        threads = self._ask(self._client.nthreads)
        if self._threads and not threads:
            logger.warning("the scheduler at %s has lost its last worker; waiting for another", self._address)
        if new := [address for address in threads if address not in self._threads]:
            self._checks.append(_aside(self._check_workers, new))
        self._threads, self._looked_at = threads, time.monotonic()
        for check in [check for check in self._checks if check.done()]:
            self._checks.remove(check)
            if isinstance(error := check.exception(), CmkitError):
                raise error

    def _check_workers(self, addresses: list[str]) -> None:
        for package, module, ours in (
            ("dask", "distributed", self._dask_version),
            ("cmkit", "cmkit.version", __version__),
        ):
            found = self._client.run(
                pkgutil.resolve_name, f"{module}:__version__", workers=addresses, on_error="return"
            )
            for address, theirs in found.items():
                _require_same(f"The worker at {address}", package, theirs, ours)

    def _report_idle_workers(self, last_seen: dict[str, float]) -> dict[str, float]:
        """Name those that cannot work. Returns when each was last heard from, to be given to the next call."""
        workers = self._ask(self._client.scheduler_info, n_workers=-1)["workers"]
        for address, facts in workers.items():
            if facts["last_seen"] == last_seen.get(address):
                logger.warning("the worker at %s is not answering; waiting until dask gives it up", address)
            elif facts["status"] == "paused" and address in last_seen:
                logger.warning("the worker at %s has paused for lack of memory", address)
        return {address: facts["last_seen"] for address, facts in workers.items()}


def _open(address: str) -> Any:
    """A client. The versions are compared first, since a client of another version may fail in any way."""
    import distributed

    async def scheduler_version() -> str:
        security = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address, timeout=CONNECT_SECONDS, connection_args=security) as scheduler:
            return (await scheduler.versions())["packages"]["distributed"]

    theirs = asyncio.run(asyncio.wait_for(scheduler_version(), CONNECT_SECONDS))
    _require_same(f"The scheduler at {address}", "dask", theirs, distributed.__version__)
    return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)


@contextmanager
def connect(address: str, function: Callable[[Any], Any]) -> Iterator[Cluster]:
    """Reach the scheduler at `address`. Failures of the cluster, then or later, become a CmkitError."""
    if not address.strip():
        raise CmkitError(f"The address of the scheduler is empty.\n{_REMEDY}")
    prepared()
    try:
        import dask
        from distributed import KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise CmkitError("--scheduler needs dask.distributed. Install cmkit with its `cluster` extra.") from None
    try:
        client = _aside(_open, address).result(3 * CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        cause = str(error) or "nothing answers there."
        raise CmkitError(f"Cannot reach a scheduler at {address}: {cause}\n{_REMEDY}") from None
    try:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            yield Cluster(client, address, function)
    except KilledWorker:
        raise CmkitError("One task ended several workers in turn. Give each worker more memory.") from None
    except (CancelledError, CommClosedError):
        raise CmkitError(f"The connection to the scheduler at {address} was lost.\n{_RESTART}") from None
    finally:
        wait([_aside(client.close)], 2 * _LOOK_SECONDS)
