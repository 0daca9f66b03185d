"""Keeps a task's affinity for one worker from stranding it. Imported only with a cluster."""

from typing import Any
from uuid import uuid4

from dask.utils import funcname
from distributed.diagnostics.plugin import SchedulerPlugin

_KEY_PREFIX = "credibly."


class ForgetAffinity(SchedulerPlugin):
    """While no worker runs, Dask sets ready tasks aside. It then wakes one only for the worker
    that it prefers, even if others are allowed, and so never if that worker has died.
    """

    name = "credibly-forget-affinity"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self.scheduler = scheduler

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if finish == "no-worker" and isinstance(key, str) and key.startswith(_KEY_PREFIX):
            self.scheduler.set_restrictions({key: None})


def affinity_for(worker: str, function: Any) -> dict[str, Any]:
    """The arguments of `client.submit` that ask for this worker, but accept any."""
    key = f"{_KEY_PREFIX}{funcname(function)}-{uuid4()}"
    return {"key": key, "workers": [worker], "allow_other_workers": True}
