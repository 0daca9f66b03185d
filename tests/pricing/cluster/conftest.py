import pytest

from tests.cluster import loopback_cluster
from tests.pricing.cluster import books


@pytest.fixture(scope="session")
def cluster():
    with loopback_cluster() as client:
        yield client


@pytest.fixture
def client(cluster):
    """With both its workers, even if the last test killed one."""
    cluster.wait_for_workers(2, timeout=120)
    return cluster


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return books.written(books.book(), tmp_path_factory.mktemp("parts"), row_group_size=500)
