import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from credibly import InputError
from credibly.parallel import run_tasks

# No main guard, on purpose.
SLEEPERS = """
import os, pathlib, sys, time
from credibly.parallel import run_tasks

def sleep(folder):
    pathlib.Path(folder, str(os.getpid())).touch()
    time.sleep(600)

list(run_tasks(sleep, [sys.argv[1]] * 6, workers=2))
"""


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_answers_come_in_order_from_other_processes():
    answers = list(run_tasks(lambda n: (n * n, os.getpid()), range(30), workers=2))
    assert [square for square, _ in answers] == [n * n for n in range(30)]
    assert os.getpid() not in {pid for _, pid in answers}


def test_a_stream_of_tasks_is_not_read_whole():
    tasks = iter(range(10_000))
    answers = run_tasks(abs, tasks, workers=2)
    assert next(answers) == 0
    answers.close()
    assert next(tasks) < 20


@pytest.mark.parametrize("workers", [1, 2])
def test_a_task_s_error_reaches_the_caller(workers):
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(lambda n: 1 / n, [1, 0, 2], workers=workers))


def test_a_dead_worker_gets_a_plain_message():
    with pytest.raises(InputError, match="fewer workers"):
        list(run_tasks(os._exit, [1, 1], workers=2))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_the_script(tmp_path, stop):
    script, started = tmp_path / "script.py", tmp_path / "started"
    script.write_text(SLEEPERS)
    started.mkdir()
    process = subprocess.Popen(
        [sys.executable, script, started],
        stderr=subprocess.DEVNULL,
        # A test run in the background would otherwise hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: len(list(started.iterdir())) == 2)
        process.send_signal(stop)
        process.wait(30)
        wait_until(lambda: all(has_ended(int(file.name)) for file in started.iterdir()), 30)
    finally:
        process.kill()
