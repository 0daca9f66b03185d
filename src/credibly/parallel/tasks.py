"""What running a task takes, wherever it runs."""

import ctypes
import platform
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, TypeVar

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Enough queued work that a slow task leaves no worker idle, yet a stream is not read whole.
TASKS_AHEAD_PER_WORKER = 4
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def keep_freed_blocks() -> None:
    """Have glibc reuse freed arrays rather than hand them back, which spares each its page faults.

    These are the limits that it would reach by itself, had Dask not fixed them low in its workers.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 2**25)
        library.mallopt(_M_TRIM_THRESHOLD, 2**26)


def on_one_thread(function: Callable[[Task], Answer], task: Task) -> Answer:
    """Threaded linear algebra would crowd the other workers and round differently."""
    from threadpoolctl import threadpool_limits

    keep_freed_blocks()
    with threadpool_limits(1):
        return function(task)


def in_order(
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
