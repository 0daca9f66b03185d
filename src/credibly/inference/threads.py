"""A thread per core for kernels that release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class Threads:
    """A pool whose tasks stop at their next `check` once its block is left, as by Ctrl-C.

    BLAS is held to one thread meanwhile: its own would compete for the cores.
    """

    def __enter__(self) -> "Threads":
        self._stack, self._stopped = ExitStack(), threading.Event()
        self._stack.enter_context(_libraries().limit(limits=1, user_api="blas"))
        self._pool = ThreadPoolExecutor(cores())
        self._stack.callback(self._pool.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._stack.close()

    def check(self) -> None:
        if self._stopped.is_set():
            raise CancelledError

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Results in order, with only a few held at a time."""
        running: deque[Future[Result]] = deque()
        for task in tasks:
            running.append(self._pool.submit(function, task))
            if len(running) > 2 * cores():
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
