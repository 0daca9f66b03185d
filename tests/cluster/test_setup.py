"""A cluster that cannot give the local answers is refused before any work."""

import re
import sys

import pytest

import credibly as cr
from credibly.parallel.cluster import connect
from tests.cluster import books


def test_another_release_and_a_missing_one_are_named(fit, folder, client):
    def pretend(release):
        import credibly

        credibly.__version__ = release

    def hide():
        sys.modules["hidden"], sys.modules["credibly"] = __import__("credibly"), None

    def restore():
        sys.modules["credibly"] = sys.modules.pop("hidden")

    older, without = client.nthreads()
    client.run(pretend, "0.0.1", workers=[older]), client.run(hide, workers=[without])
    try:
        with pytest.raises(cr.InputError) as refusal, connect(client.scheduler.address) as fresh:
            fit.price(folder, client=fresh)
    finally:
        client.run(pretend, cr.__version__, workers=[older]), client.run(restore, workers=[without])
    assert f"it is 0.0.1 on {older}" in str(refusal.value)
    assert re.search(f"it cannot be imported .* on {without}", str(refusal.value))


def test_an_address_is_not_taken_for_a_client(fit, client):
    with pytest.raises(cr.InputError, match=r"must be a dask.distributed.Client, not 'tcp://"):
        fit.price(books.book(), client=client.scheduler.address)
