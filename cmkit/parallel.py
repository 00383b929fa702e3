"""Running tasks side by side, with results in the order of the tasks."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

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
) -> Iterator[Result]:
    """Like `map`, on threads, reading a few tasks ahead for each thread and `ahead` more.

    Even one thread is a worker, so that the main thread stays free to answer Ctrl-C while a kernel runs.
    With the address of a dask `scheduler`, the threads are those of its workers. The function is then pickled
    once and shared by the threads of a worker; each task and each result is pickled too.
    """
    if scheduler is not None:
        from cmkit.cluster import connect

        with connect(scheduler, function) as cluster:
            yield from _in_order(cluster.submit, tasks, cluster.thread_count, ahead)
        return
    threads = thread_count(cpu)
    pool = ThreadPoolExecutor(threads)
    try:
        yield from _in_order(lambda task: pool.submit(function, task).result, tasks, lambda: threads, ahead)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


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
