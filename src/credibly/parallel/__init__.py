"""Runs independent tasks in local processes or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any

from credibly.errors import InputError
from credibly.parallel.cluster import connect, on_cluster
from credibly.parallel.processes import in_processes
from credibly.parallel.tasks import Answer, Task, keep_freed_blocks, on_one_thread

__all__ = ["connect", "keep_freed_blocks", "run_tasks"]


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
        return on_cluster(function, tasks, client)
    if workers is None:
        from loky import cpu_count

        workers = cpu_count()
    if isinstance(tasks, Sized):
        workers = min(workers, len(tasks))
    if workers <= 1:
        return (on_one_thread(function, task) for task in tasks)
    return in_processes(function, tasks, workers)
