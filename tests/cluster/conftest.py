"""One Dask cluster of separate processes on loopback, for all of these tests."""

import pytest

from tests.cluster import books
from tests.pricing.helpers import quiet


@pytest.fixture(scope="session")
def cluster():
    import dask
    from distributed import Client, LocalCluster

    with (
        # Else a worker that is restarting 15 seconds after an earlier death is closed for good.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    """With both its workers, even if the last test killed one."""
    cluster.wait_for_workers(2, timeout=120)
    return cluster


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return books.written(books.book(), tmp_path_factory.mktemp("parts"), row_group_size=500)


@pytest.fixture(scope="session")
def yearly(tmp_path_factory):
    return books.written(books.by_year(), tmp_path_factory.mktemp("years"))


@pytest.fixture(scope="session")
def fit():
    with quiet():
        return books.model().fit(books.book(), draws=50, chains=3, seed=1)
