"""The code on the pricing pages runs."""

import pytest

import credibly as cr
from credibly.pricing.example import write_map
from tests.pricing.helpers import quiet
from tests.snippets import run_page


@pytest.mark.parametrize(
    "page", ["pricing.md", "formulas.md", "priors.md", "credibility.md", "command-line.md"]
)
def test_page(page, tmp_path):
    example = cr.example_portfolio(policies=3000, areas=15)
    example.policies.to_csv(tmp_path / "policies.csv", index=False)
    write_map(example.regions, tmp_path / "areas.geojson")
    with quiet():
        run_page(page, tmp_path)
    assert len(list(tmp_path.glob("*.credibly"))) == (page != "formulas.md")
