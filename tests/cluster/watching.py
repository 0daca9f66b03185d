"""Ways to kill a worker in mid-run, and to see what a run did."""

import os
import signal
import warnings
from itertools import count

import credibly as cr
from credibly.parallel import run_tasks


class Killing:
    """Kills the worker that finishes the second call of a wrapped function, before it answers."""

    def __init__(self, folder, bystanders=()):
        self.folder, self.bystanders = folder / "calls", set(bystanders)
        self.folder.mkdir()

    def wrapped(self, function):
        folder, bystanders = self.folder, self.bystanders

        def call(*arguments):
            answer = function(*arguments)
            for turn in count():
                try:
                    with (folder / str(turn)).open("x") as file:
                        file.write(str(os.getpid()))
                except FileExistsError:
                    continue
                if turn == 1:
                    for victim in [*bystanders - {os.getpid()}, os.getpid()]:
                        os.kill(victim, signal.SIGKILL)
                return answer

        return call

    def run_tasks(self, function, tasks, **settings):
        return run_tasks(self.wrapped(function), tasks, **settings)

    def check(self, client, tasks):
        """The victims are gone, and their work was done again."""
        victims = {int((self.folder / "1").read_text()), *self.bystanders}
        assert victims.isdisjoint(client.run(os.getpid).values())
        assert len(list(self.folder.iterdir())) > tasks


def with_notes(function, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **settings)
    return result, sorted(str(w.message) for w in caught if w.category is cr.DataWarning)
