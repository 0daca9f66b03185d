"""Runs independent tasks in local processes or on a Dask cluster."""

import ctypes
import os
import pickle
import platform
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from functools import cache, partial
from itertools import cycle
from typing import Any, TypeVar

from credibly.errors import InputError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Enough queued work that a slow task leaves no worker idle, yet a stream is not read whole.
_TASKS_AHEAD_PER_WORKER = 4
_MOST_BYTES_WITH_EACH_TASK = 50_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def run_tasks(
    function: Callable[[Task], Answer],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    client: Any = None,
) -> Iterator[Answer]:
    """Yield `function(task)` for each task, in order.

    `workers` is the number of local processes: by default one per core, and with 1 the tasks
    run in this process. `client`, a `dask.distributed.Client`, runs them on its cluster instead;
    a function that carries much data, such as a model, then goes to each worker only once.
    A task must carry its own seed, so that its answer does not depend on where it runs, and must
    return its warnings, as a worker's do not reach the caller. An exception or Ctrl-C ends all
    outstanding work.
    """
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    if client is not None:
        return _on_cluster(function, tasks, client)
    if workers is None:
        from loky import cpu_count

        workers = cpu_count()
    if isinstance(tasks, Sized):
        workers = min(workers, len(tasks))
    if workers <= 1:
        return (_on_one_thread(function, task) for task in tasks)
    return _in_processes(function, tasks, workers)


@contextmanager
def connect(scheduler: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at an address, or None without an address."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask: pip install distributed") from None
    try:
        client = Client(scheduler, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


@cache
def keep_freed_blocks() -> None:
    """Have glibc reuse freed arrays rather than hand them back, which spares each its page faults.

    These are the limits that it would reach by itself, had Dask not fixed them low in its workers.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 2**25)
        library.mallopt(_M_TRIM_THRESHOLD, 2**26)


def _on_one_thread(function: Callable[[Task], Answer], task: Task) -> Answer:
    """Threaded linear algebra would crowd the other workers and round differently."""
    from threadpoolctl import threadpool_limits

    keep_freed_blocks()
    with threadpool_limits(1):
        return function(task)


def _in_order(
    submit: Callable[[Task], Any], tasks: Iterable[Task], ahead: int, pending: deque[Any]
) -> Iterator[Any]:
    for task in tasks:
        pending.append(submit(task))
        if len(pending) > ahead:
            yield pending[0].result()
            pending.popleft()
    while pending:
        yield pending[0].result()
        pending.popleft()


def _in_processes(
    function: Callable[[Task], Answer], tasks: Iterable[Task], workers: int
) -> Iterator[Answer]:
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    from loky import BrokenProcessPool, ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=one_thread
    )
    try:
        yield from _in_order(
            lambda task: pool.submit(function, task),
            tasks,
            _TASKS_AHEAD_PER_WORKER * workers,
            deque(),
        )
    except BrokenProcessPool as error:
        raise InputError(
            "A worker process died, most often for lack of memory. Use fewer workers."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def pickled(value: object) -> bytes:
    import cloudpickle

    return bytes(cloudpickle.dumps(value))


def submit_near(client: Any, worker: str | None, function: Callable[..., Any], *given: Any) -> Any:
    """A future of a call on this worker, or on another if that one is lost or falls behind."""
    wishes = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
    with warnings.catch_warnings():
        # Dask would have large data scattered, but it cannot replace what is scattered and lost.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *given, pure=False, **wishes)


def send_once(client: Any, function: Callable[..., Any]) -> Any:
    """A future of a function that carries much data, which each worker fetches once; else None."""
    if len(sent := pickled(function)) <= _MOST_BYTES_WITH_EACH_TASK:
        return None
    return submit_near(client, None, partial(pickle.loads, sent))


@contextmanager
def explaining_deaths() -> Iterator[None]:
    """Dask gives up on a task that has been running on several workers as they died."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise InputError(
            "Workers died again and again over one task, most often for lack of memory. Give them "
            "more memory, or write Parquet in smaller files and row groups."
        ) from None


def _call(task: Task, function: Callable[[Task], Answer]) -> Answer:
    return _on_one_thread(function, task)


def _on_cluster(
    function: Callable[[Task], Answer], tasks: Iterable[Task], client: Any
) -> Iterator[Answer]:
    threads, shared = client.nthreads(), send_once(client, function)
    # Left to itself, Dask would queue every task on the one worker that has the shared function.
    rounds = range(max(threads.values(), default=0))
    turns = cycle([w for turn in rounds for w in threads if turn < threads[w]] or [None])

    def submit(task: Task) -> Any:
        # Bound first, or Dask would search the task's tuples and strings for its own keys.
        if shared is None:
            return submit_near(client, None, partial(_on_one_thread, function, task))
        return submit_near(client, next(turns), partial(_call, task), shared)

    ahead = _TASKS_AHEAD_PER_WORKER * max(1, sum(threads.values()))
    pending: deque[Any] = deque()
    try:
        with explaining_deaths():
            yield from _in_order(submit, tasks, ahead, pending)
    finally:
        if pending:
            client.cancel(list(pending))
