"""Running tasks side by side, with results in the order of the tasks."""

import atexit
from _queue import SimpleQueue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from threading import Thread
from typing import Any, TypeVar
from weakref import WeakSet

from cmkit import share

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Tasks in flight for each thread, so that a slow task does not leave the other threads idle.
_TASKS_PER_THREAD = 8
#: About the largest matrix that a thread takes by default. Few take that much, and seldom at the same time.
_BYTES_PER_THREAD = 500e6


def thread_count(cpu: int | None) -> int:
    """The threads that `--cpu` asks for: 0 is one, and None as many as our share of cores and of memory allows."""
    if cpu is not None:
        return max(cpu, 1)
    return max(int(min(share.cores(), share.memory_bytes() / _BYTES_PER_THREAD)), 1)


def batches(items: Iterable[Task], size_of: Callable[[Task], int], least: int) -> Iterator[list[Task]]:
    """Runs of items, each closed as soon as its sizes add up to `least`."""
    batch, size = [], 0
    for item in items:
        batch.append(item)
        size += size_of(item)
        if size >= least:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def ordered_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    cpu: int | None,
    scheduler: str | None = None,
    *,
    ahead: int = 0,
    is_brief: Callable[[Task], bool] = lambda _: False,
) -> Iterator[Result]:
    """Like `map`, on threads, reading a few tasks ahead for each thread and `ahead` more.

    Even one thread is a worker, so that the main thread stays free to answer Ctrl-C while a kernel runs. Only a
    task that `is_brief` is run by the caller.
    With the address of a dask `scheduler`, the threads are those of its workers. The function is then pickled
    once and shared by the threads of a worker; each task and each result is pickled too.
    """
    if scheduler is not None:
        from cmkit.cluster import connect

        with connect(scheduler, function) as cluster:
            yield from _in_order(cluster.submit, tasks, cluster.thread_count, ahead)
        return
    threads = thread_count(cpu)
    pool = _Pool(function, threads)

    def submit(task: Task) -> Callable[[], Result]:
        return partial(function, task) if is_brief(task) else pool.submit(task)

    try:
        yield from _in_order(submit, tasks, lambda: threads, ahead)
    finally:
        pool.close()


class _Pool:
    """Threads that run one function. The imports of `concurrent.futures` would slow a small job down."""

    def __init__(self, function: Callable[[Any], Any], threads: int) -> None:
        self._function, self._most, self._is_open = function, threads, True
        self._threads: list[Thread] = []
        self._waiting: SimpleQueue[Any] = SimpleQueue()

    def submit(self, task: Any) -> Callable[[], Any]:
        """Returns what waits for the result."""
        answer: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
        self._waiting.put((task, answer))
        if len(self._threads) < self._most:
            (thread := Thread(target=self._work, daemon=True)).start()
            self._threads.append(thread)
            _pools.add(self)

        def result() -> Any:
            value, error = answer.get()
            if error is not None:
                raise error
            return value

        return result

    def close(self) -> None:
        """Tasks that have not started are dropped, and the others are not waited for."""
        self._is_open = False
        for _ in self._threads:
            self._waiting.put(None)

    def finish(self) -> None:
        self.close()
        for thread in self._threads:
            thread.join()

    def _work(self) -> None:
        while (job := self._waiting.get()) and self._is_open:
            try:
                job[1].put((self._function(job[0]), None))
            except BaseException as error:
                job[1].put((None, error))
            del job


#: Python must not exit under a kernel, nor wait for the threads of results that nobody will ask for.
_pools: WeakSet[_Pool] = WeakSet()


@atexit.register
def _finish_pools() -> None:
    for pool in list(_pools):
        pool.finish()


def _in_order(
    submit: Callable[[Task], Callable[[], Result]], tasks: Iterable[Task], threads: Callable[[], int], ahead: int
) -> Iterator[Result]:
    running: deque[Callable[[], Result]] = deque()
    for task in tasks:
        running.append(submit(task))
        while len(running) > _TASKS_PER_THREAD * max(threads(), 1) + ahead:
            yield running.popleft()()
    while running:
        yield running.popleft()()
