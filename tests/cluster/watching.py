"""Ways to kill a worker in mid-run, and to see what a run did."""

import os
import signal
import warnings
from itertools import count

import credibly as cr
from credibly.parallel import run_tasks


class Killing:
    """Kills the worker that finishes the second call of a wrapped function, before it answers."""

    def __init__(self, folder):
        self.folder = folder / "calls"
        self.folder.mkdir()

    def wrapped(self, function):
        folder = self.folder

        def call(*arguments):
            answer = function(*arguments)
            for turn in count():
                try:
                    with (folder / str(turn)).open("x") as file:
                        file.write(str(os.getpid()))
                except FileExistsError:
                    continue
                if turn == 1:
                    os.kill(os.getpid(), signal.SIGKILL)
                return answer

        return call

    def run_tasks(self, function, tasks, **settings):
        return run_tasks(self.wrapped(function), tasks, **settings)

    def check(self, client, tasks):
        """The victim is gone, and its work was done again."""
        assert int((self.folder / "1").read_text()) not in client.run(os.getpid).values()
        assert len(list(self.folder.iterdir())) > tasks


def with_notes(function, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **settings)
    return result, sorted(str(w.message) for w in caught if w.category is cr.DataWarning)
