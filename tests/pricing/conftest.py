import pandas as pd
import pytest


@pytest.fixture(scope="module")
def belgium(shared):
    return pd.read_parquet(shared / "data/be_mtpl97.parquet")
