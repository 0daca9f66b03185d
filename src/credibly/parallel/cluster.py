"""Tasks on a Dask cluster."""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from typing import Any
from weakref import WeakSet

from credibly.errors import InputError
from credibly.parallel.releases import check_releases
from credibly.parallel.tasks import TASKS_AHEAD_PER_WORKER, Answer, Task, in_order, on_one_thread

_MOST_BYTES_WITH_EACH_TASK = 50_000
_prepared_clients: WeakSet[Any] = WeakSet()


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


def threads_of(client: Any) -> dict[str, int]:
    """By worker. All work starts here, so a client's first use checks and prepares its cluster."""
    if not hasattr(client, "run_on_scheduler"):
        raise InputError(
            f"client must be a dask.distributed.Client, not {client!r}. Given an address or a "
            "cluster, Client(...) makes one."
        )
    if client not in _prepared_clients:
        from credibly.parallel.affinity import ForgetAffinity

        check_releases(client)
        client.register_plugin(ForgetAffinity())
        _prepared_clients.add(client)
    return dict(client.nthreads())


def on_cluster(
    function: Callable[[Task], Answer], tasks: Iterable[Task], client: Any
) -> Iterator[Answer]:
    threads, shared = threads_of(client), send_once(client, function)
    # Left to itself, Dask would queue every task on the one worker that has the shared function.
    rounds = range(max(threads.values(), default=0))
    turns = cycle([w for turn in rounds for w in threads if turn < threads[w]] or [None])

    def submit(task: Task) -> Any:
        # Bound first, or Dask would search the task's tuples and strings for its own keys.
        if shared is None:
            return submit_near(client, None, partial(on_one_thread, function, task))
        return submit_near(client, next(turns), partial(_call, task), shared)

    ahead = TASKS_AHEAD_PER_WORKER * max(1, sum(threads.values()))
    pending: deque[Any] = deque()
    try:
        with explaining_deaths():
            yield from in_order(submit, tasks, ahead, pending)
    finally:
        if pending:
            client.cancel(list(pending))


def pickled(value: object) -> bytes:
    import cloudpickle

    return bytes(cloudpickle.dumps(value))


def submit_near(client: Any, worker: str | None, function: Callable[..., Any], *given: Any) -> Any:
    """A future of a call on this worker, or on another if that one is lost or falls behind."""
    from credibly.parallel.affinity import affinity_for

    affinity = {} if worker is None else affinity_for(worker, function)
    with warnings.catch_warnings():
        # Dask would have large data scattered, but it cannot replace what is scattered and lost.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *given, pure=False, **affinity)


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
    return on_one_thread(function, task)
