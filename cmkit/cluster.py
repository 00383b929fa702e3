"""Running tasks on the workers of a dask.distributed scheduler, which need share no file system with us."""

import logging
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from cmkit.errors import CmkitError
from cmkit.version import __version__

CONNECT_SECONDS = 10
_REMEDY = "Give the address that `dask scheduler` prints."
_RESTART = "Check that it is running, and run the command again."

logger = logging.getLogger("cmkit")


def _install(version: str, function: bytes) -> Callable[[Any], Any]:
    """On a worker: the function of a run. As the result of a task, it is made again if its workers are lost."""
    if version != __version__:
        raise CmkitError(f"A worker has cmkit {__version__}, but this is {version}. Install one version everywhere.")
    return pickle.loads(function)


def _call(function: Callable[[Any], Any], task: bytes) -> tuple[Any, list[str]]:
    """On a worker: the result of one task, and the warnings that it gave."""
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


class Cluster:
    """A connection that applies one function to many tasks. A call that the scheduler can't take is cancelled."""

    def __init__(self, client: Any, function: Callable[[Any], Any]) -> None:
        self._client = client
        self._function = self._ask(client.submit, _install, __version__, pickle.dumps(function), pure=False)

    def _ask(self, method: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        try:
            return method(*args, **keywords)
        except Exception as error:  # what dask raises depends on how far it has got in noticing the loss
            if isinstance(error, OSError) or self._client.status != "running":
                raise CancelledError from error
            raise

    def thread_count(self) -> int:
        """The threads of the workers that are there now."""
        return sum(self._ask(self._client.nthreads).values())

    def submit(self, task: Any) -> Callable[[], Any]:
        """Start a task. What is returned waits for its result."""
        # As bytes, since dask would search the lists and tuples of a task for its own objects.
        future = self._ask(self._client.submit, _call, self._function, pickle.dumps(task), pure=False)

        def wait() -> Any:
            result, warnings = future.result()
            for warning in warnings:
                logger.warning("%s", warning)
            return result

        return wait


@contextmanager
def connect(address: str, function: Callable[[Any], Any]) -> Iterator[Cluster]:
    """Reach the scheduler at `address`. Failures of the cluster, then or later, become a CmkitError."""
    if not address.strip():
        raise CmkitError(f"The address of the scheduler is empty.\n{_REMEDY}")
    try:
        import dask
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise CmkitError("--scheduler needs dask.distributed. Install cmkit with its `cluster` extra.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CmkitError(f"Cannot reach a scheduler at {address}: {error}\n{_REMEDY}") from None
    try:
        with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            cluster = Cluster(client, function)
            if not cluster.thread_count():
                logger.info("the scheduler at %s has no workers yet; waiting for them", address)
            yield cluster
    except KilledWorker:
        raise CmkitError("One task ended several workers in turn. Give each worker more memory.") from None
    except (CancelledError, CommClosedError):
        raise CmkitError(f"The connection to the scheduler at {address} was lost.\n{_RESTART}") from None
