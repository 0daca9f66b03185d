"""A thread per core for kernels that release the GIL."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import TypeVar

from loky import cpu_count
from threadpoolctl import ThreadpoolController

from credibly.parallel.tasks import keep_freed_blocks

Task = TypeVar("Task")
Result = TypeVar("Result")


def cores() -> int:
    """Those that this process may use, within a container's quota too."""
    return int(cpu_count())


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class Threads:
    """A pool whose tasks stop at their next `check` once one fails or the block is left.

    BLAS is held to one thread meanwhile: its own would compete for the cores.
    """

    def __init__(self, most: int | None = None) -> None:
        self._count = min(most or cores(), cores())

    def __enter__(self) -> "Threads":
        keep_freed_blocks()
        self._stack, self._errors = ExitStack(), list[BaseException]()
        self._stack.enter_context(_libraries().limit(limits=1, user_api="blas"))
        self._pool = ThreadPoolExecutor(self._count)
        self._stack.callback(self._pool.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._errors.append(CancelledError())
        self._stack.close()

    def check(self) -> None:
        if self._errors:
            raise self._errors[0]

    def _run(self, function: Callable[[Task], Result], task: Task) -> Result:
        try:
            return function(task)
        except BaseException as error:
            self._errors.append(error)
            raise

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Results in order, with only a few held at a time."""
        running: deque[Future[Result]] = deque()
        for task in tasks:
            running.append(self._pool.submit(self._run, function, task))
            if len(running) > 2 * self._count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
