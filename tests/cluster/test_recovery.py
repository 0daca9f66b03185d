"""Work goes on when every worker is lost at once, and others take their place."""

import os
from functools import partial

from credibly.io.partitions.on_workers import OnWorkers
from credibly.parallel import run_tasks
from tests.cluster.watching import Killing


def test_an_exchange_outlives_all_its_workers(client, tmp_path):
    killing = Killing(tmp_path, bystanders=client.run(os.getpid).values())
    thirds = OnWorkers.start(client, [partial(range, n, n + 4) for n in (0, 4, 8)], [4, 4, 4])
    by_remainder = thirds.exchange(
        lambda numbers: {r: [n for n in numbers if n % 3 == r] for r in range(3)},
        killing.wrapped(lambda parcels: [n for parcel in parcels for n in parcel]),
    )
    assert list(by_remainder.each(list)) == [[0, 3, 6, 9], [1, 4, 7, 10], [2, 5, 8, 11]]
    killing.check(client, tasks=3)


def test_tasks_that_share_a_large_function_outlive_all_their_workers(client, tmp_path):
    killing, model = Killing(tmp_path, bystanders=client.run(os.getpid).values()), bytes(10**6)
    answers = run_tasks(killing.wrapped(lambda n: n + len(model)), range(12), client=client)
    assert list(answers) == list(range(10**6, 10**6 + 12))
    killing.check(client, tasks=12)
