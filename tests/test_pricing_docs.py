"""The code on the pricing pages runs."""

import pandas as pd
import pytest

import credibly as cr
from credibly.pricing.data.example import write_map
from credibly.reserving.data.examples import workers_compensation
from tests.pricing.helpers import quiet
from tests.snippets import run_page


def write_example(folder):
    example = cr.example_portfolio(policies=3000, areas=15)
    example.policies.to_csv(folder / "policies.csv", index=False)
    write_map(example.regions, folder / "areas.geojson")


@pytest.mark.parametrize(
    "page", ["pricing.md", "formulas.md", "priors.md", "credibility.md", "command-line.md"]
)
def test_page(page, tmp_path):
    write_example(tmp_path)
    with quiet():
        run_page(page, tmp_path)
    assert len(list(tmp_path.glob("*.credibly"))) == (page != "formulas.md")


def test_the_readme_runs_on_the_demos_files(tmp_path):
    write_example(tmp_path)
    triangle = workers_compensation()
    paid = pd.DataFrame(triangle.values, pd.Index(triangle.origins, name="origin"), triangle.ages)
    paid.to_csv(tmp_path / "triangle.csv")
    with quiet():
        assert run_page("../README.md", tmp_path)["fit"].audit.rows == 3000
