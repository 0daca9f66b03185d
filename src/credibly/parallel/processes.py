"""Tasks in local processes."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from credibly.errors import InputError
from credibly.parallel.tasks import TASKS_AHEAD_PER_WORKER, Answer, Task, in_order


def in_processes(
    function: Callable[[Task], Answer], tasks: Iterable[Task], workers: int
) -> Iterator[Answer]:
    with process_pool(workers) as pool:
        ahead = TASKS_AHEAD_PER_WORKER * workers
        yield from in_order(lambda task: pool.submit(function, task), tasks, ahead, deque())


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Leaving it ends all outstanding work."""
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    from loky import BrokenProcessPool, ProcessPoolExecutor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=one_thread
    )
    try:
        yield pool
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
