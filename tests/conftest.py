import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from tests.snippets import run_command

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def _shared(name):
    folder = Path(os.environ.get("CREDIBLY_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / name).is_dir():
        reason = f"no folder {name} in {folder}; see docs/background/public-data.md"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder / name


@pytest.fixture(scope="session")
def shared():
    """The folder that holds the public data, which is not part of the project."""
    return _shared("data").parent


@pytest.fixture(scope="session")
def cases():
    return _shared("cases")


@pytest.fixture(scope="session")
def references():
    return _shared("reference")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    code, out, err = run_command(f"demo --out '{folder}'")
    assert code == 0, err
    # The examples that follow need only run, which is quicker on part of the policies.
    pd.read_csv(folder / "policies.csv")[:4000].to_csv(folder / "policies.csv", index=False)
    return folder, out, err
