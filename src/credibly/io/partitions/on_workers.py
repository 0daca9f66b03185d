"""Partitions that stay on the workers of a Dask cluster."""

import asyncio
import logging
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from credibly.errors import InputError
from credibly.io.base.findings import combined
from credibly.io.base.problems import Problems, messages_of
from credibly.io.partitions.partitions import Parcel, Partitions
from credibly.parallel.cluster import explaining_deaths, pickled, send_once, submit_near, threads_of
from credibly.parallel.tasks import keep_freed_blocks

T = TypeVar("T", covariant=True)
R = TypeVar("R")

_SECONDS_WITHOUT_WORKERS = 300


@dataclass(frozen=True)
class _Outcome:
    """A function's result, or what it raised. Dask would log a user's slip as a crash."""

    value: Any = None
    error: Exception | None = None

    @cached_property
    def _bytes(self) -> int:
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(self.value, 5, buffer_callback=arrays.append)
        return len(rest) + sum(memoryview(array).nbytes for array in arrays)

    def __sizeof__(self) -> int:
        """By this Dask decides what is worth moving, and when to spill to disk."""
        return self._bytes


@dataclass(frozen=True)
class OnWorkers(Partitions[T]):
    """Each value is a future, which Dask computes again from its file if its worker is lost."""

    client: Any
    futures: list[Any]
    homes: list[str | None]

    @classmethod
    def start(
        cls, client: Any, makers: Sequence[Callable[[], R]], sizes: Sequence[int]
    ) -> "OnWorkers[R]":
        """Call each maker on a worker, sharing their `sizes` out evenly."""
        homes = _homes(client, sizes)
        futures = [
            submit_near(client, home, partial(_attempt, make))
            for make, home in zip(makers, homes, strict=True)
        ]
        return OnWorkers[R](client, futures, homes)._checked()

    def __len__(self) -> int:
        return len(self.futures)

    def ask(self, question: Callable[[T], R]) -> list[R]:
        """One message to each worker. Tasks would cost three times as long, at every draw."""
        sent, found = pickled(question), dict[Any, _Outcome]()
        last_seen, pause = time.monotonic(), 0.005
        while True:
            keys = [future.key for future in self.futures if future.key not in found]
            replies = self.client.run(_answer_here, keys, sent, on_error="return")
            for reply in replies.values():
                if isinstance(reply, bytes):
                    found |= pickle.loads(reply)
                elif not isinstance(reply, OSError):  # which is a lost connection
                    raise reply
            if len(found) == len(self):
                return _values([found[future.key] for future in self.futures])
            last_seen = time.monotonic() if replies else last_seen
            self._check_can_finish(time.monotonic() - last_seen)
            time.sleep(pause := min(1.5 * pause, 0.25))

    def derive(self, step: Callable[[T], R]) -> "OnWorkers[R]":
        return OnWorkers[R](self.client, self._submit(step), self.homes)._checked()

    def each(self, work: Callable[[T], R]) -> Iterator[R]:
        """As `ask`, for long work. The first refusal ends it, as it would end a stream."""
        return _in_turn(self._submit(work))

    def exchange(
        self, deal: Callable[[T], dict[int, Parcel]], gather: Callable[[list[Parcel]], R]
    ) -> "OnWorkers[R]":
        """Each parcel is a task of its own, so a worker fetches only those meant for it."""
        client, dealt = self.client, self.derive(deal)
        sizes = dealt.ask(_sizes)
        numbers = sorted({number for sent in sizes for number in sent})
        homes = _homes(client, [sum(sent.get(number, 0) for sent in sizes) for number in numbers])
        futures = []
        for number, home in zip(numbers, homes, strict=True):
            parcels = [
                submit_near(client, origin, partial(_apply, itemgetter(number)), future)
                for future, origin, sent in zip(dealt.futures, dealt.homes, sizes, strict=True)
                if number in sent
            ]
            futures.append(submit_near(client, home, partial(_apply_to_all, gather), *parcels))
        dealt.release()
        return OnWorkers[R](client, futures, homes)._checked()

    def where(self, test: Callable[[T], bool]) -> "OnWorkers[T]":
        kept = np.flatnonzero(self.ask(test))
        futures, homes = [self.futures[at] for at in kept], [self.homes[at] for at in kept]
        return replace(self, futures=futures, homes=homes)

    def release(self) -> None:
        for future in self.futures:
            future.release()

    def _submit(self, step: Callable[[T], R]) -> list[Any]:
        shared = send_once(self.client, step)
        call = [partial(_apply, step)] if shared is None else [_apply, shared]
        return [
            submit_near(self.client, home, *call, future)
            for future, home in zip(self.futures, self.homes, strict=True)
        ]

    def _checked(self) -> "OnWorkers[T]":
        """Wait for every value, and raise what went wrong in making them."""
        self.ask(_nothing)
        return self

    def _check_can_finish(self, seconds_without_workers: float) -> None:
        if seconds_without_workers > _SECONDS_WITHOUT_WORKERS:
            raise InputError(
                f"The cluster has had no workers for {_SECONDS_WITHOUT_WORKERS} seconds. Start "
                "some, and run again."
            )
        for future in self.futures:
            if future.status in ("error", "cancelled"):
                with explaining_deaths():
                    future.result()


def _homes(client: Any, sizes: Sequence[int]) -> list[str | None]:
    """A worker for each size, such that the threads get even shares."""
    threads = threads_of(client)
    loads = dict.fromkeys(threads, 0)
    homes: list[str | None] = [None] * len(sizes)
    for at in sorted(range(len(sizes) if threads else 0), key=lambda at: -sizes[at]):
        homes[at] = home = min(loads, key=lambda w: (loads[w] + sizes[at]) / threads[w])
        loads[home] += sizes[at]
    return homes


def _in_turn(futures: list[Any]) -> Iterator[Any]:
    try:
        for future in futures:
            with explaining_deaths():
                yield from _values([future.result()])
            future.release()
    finally:
        for future in futures:
            future.release()


def _sizes(parcels: Mapping[int, Sized]) -> dict[int, int]:
    return {number: len(parcel) for number, parcel in parcels.items()}


def _nothing(value: object) -> None:
    return None


def _attempt(function: Callable[..., Any], *arguments: Any) -> _Outcome:
    keep_freed_blocks()
    try:
        return _Outcome(function(*arguments))
    except Exception as error:
        if not isinstance(error, InputError):
            logging.getLogger(__name__).exception("Work on a partition failed")
        return _Outcome(error=error)


def _apply(function: Callable[[Any], Any], held: _Outcome) -> _Outcome:
    return held if held.error else _attempt(function, held.value)


def _apply_to_all(function: Callable[[list[Any]], Any], *held: _Outcome) -> _Outcome:
    failed = [one for one in held if one.error]
    return failed[0] if failed else _attempt(function, [one.value for one in held])


def _values(outcomes: list[_Outcome]) -> list[Any]:
    messages, problems = list[str](), Problems()
    for error in (outcome.error for outcome in outcomes if outcome.error):
        if not isinstance(error, InputError):
            raise error
        messages += messages_of(error)
    for message in combined(messages):
        problems.add(message)
    problems.raise_any()
    return [outcome.value for outcome in outcomes]


def _is_worth_logging(record: logging.LogRecord) -> bool:
    return record.args != (_answer_here.__name__,)


async def _answer_here(keys: list[Any], sent: bytes, dask_worker: Any) -> bytes:
    """Runs on a worker: the answers of those partitions that it holds, by key."""
    # Else the worker would log a line for each pass over the data.
    logging.getLogger("distributed.worker").addFilter(_is_worth_logging)
    question, loop = pickle.loads(sent), asyncio.get_running_loop()
    answers = {}
    # A worker that is closing has no threads left to lend, and its partitions will be read again.
    with suppress(RuntimeError):
        for key in filter(dask_worker.data.__contains__, keys):
            held = dask_worker.data[key]
            answers[key] = loop.run_in_executor(dask_worker.executor, _apply, question, held)
    found = await asyncio.gather(*answers.values(), return_exceptions=True)
    return pickled({k: a for k, a in zip(answers, found, strict=True) if isinstance(a, _Outcome)})
