import numpy as np
import pytest

import credibly as cr
from credibly.io.output.display import figure
from tests.browser import open_report
from tests.pricing.comparison.fits import fit, holdout

pytestmark = pytest.mark.filterwarnings(
    "ignore::credibly.DataWarning", "ignore::credibly.ConvergenceWarning"
)
SCRIPT, MATHS = "<script>alert(1)</script>", r"$\nonsense$"


@pytest.fixture(scope="module")
def policies():
    return holdout().assign(channel=np.where(holdout()["age"] < 40, SCRIPT, MATHS))


@pytest.fixture(scope="module")
def comparison(policies):
    return cr.compare({SCRIPT: "exposure", MATHS: fit("tweedie")}, policies, seed=1, draws=100)


def test_comparison_report_opens_with_the_verdict_and_shows_text_as_text(comparison, tmp_path):
    page = open_report(cr.report(comparison, tmp_path / "c.html", by="channel"))
    assert page.text.index(comparison.verdict) < page.text.index("For the auditor")
    assert f"{MATHS} is better than {SCRIPT}" in page.text
    assert "SHA-256" in page.text
    assert len(page.images) == 4
    assert "<script>" not in comparison._repr_html_()


def test_simulation_report_opens_with_the_answer(policies, tmp_path):
    result = fit("counts").simulate(policies, by="channel", seed=1)
    page = open_report(cr.report(result, tmp_path / "s.html"))
    assert f"it is at most {figure(np.sort(result.total_draws)[994])}" in page.text
    assert SCRIPT in page.text
    assert "&lt;script&gt;" in result._repr_html_()


def test_plots_draw_the_tables(comparison):
    lift = comparison.double_lift(bins=5)
    lines = cr.plots.double_lift(comparison, bins=5).axes[0].lines
    for line, column in zip(lines, ("observed", "reference", "predicted"), strict=True):
        assert line.get_ydata().tolist() == lift[column].tolist()
    gini = comparison.summary().query("measure == 'ordered_gini'")["value"].iloc[1]
    curve = cr.plots.lorenz(comparison, kind="ordered").axes[0].lines[1]
    assert curve.get_label().endswith(f"Gini {gini:.3f}")
    dots = cr.plots.risk_ratios(comparison, "policy", bins=400).axes[0].containers[0][0]
    assert len(dots.get_ydata()) == 40
