import numpy as np
import openpyxl
import pandas as pd
import pytest

import credibly as cr
from credibly.facade import record_of
from tests.browser import open_report
from tests.triangles import PAID, long, quiet, steady, total, triangle

pytestmark = quiet


@pytest.fixture(scope="module")
def result():
    return cr.reserve(triangle(), method="warped-gp", exclude=[(1990, 24)], seed=7, draws=2000)


def test_a_reserve_s_report_opens_with_the_answer_and_ends_with_the_audit(result, tmp_path):
    page = open_report(cr.report(result, tmp_path / "reserve.html", discount=0.03))
    present_value = result.present_value_draws(0.03).mean()
    landmarks = [
        f"{total(result)['mean']:,.0f}",
        "Development is unfinished",
        "By origin",
        f"present value is {present_value:,.0f}",
        "For the auditor",
        "psi_origin ~ gamma(4, 4)",
        record_of(result.triangle).checksum(),
        "Cells excluded",
        cr.__version__,
        "R-hat",
    ]
    places = [page.text.index(landmark) for landmark in landmarks]
    assert places == sorted(places)
    assert "1990:24" in page.text[places[-3] :]
    assert len(page.images) == 6


def test_reports_of_many_triangles_and_of_a_backtest(tmp_path):
    names = ["<script>", "$x$", "=1+1"]
    triangles = {name: triangle(steady(6, 6, seed=n)) for n, name in enumerate(names)}
    triangles["empty"] = triangle(PAID * 0)
    options = {"seed": 1, "workers": 1, "draws": 200}
    reserves = cr.reserve_many(triangles, method="mack", **options)
    text = open_report(cr.report(reserves, tmp_path / "many.html")).text
    assert all(name in text for name in [*names, "Every amount is zero"])
    sheets = pd.read_excel(cr.report(reserves, tmp_path / "many.xlsx"), None, engine="calamine")
    assert sheets["Reserves"]["triangle"].tolist() == [*names, "empty"]

    backtest = cr.backtest(triangles, methods=["mack", "chain-ladder"], **options)
    page = open_report(cr.report(backtest, tmp_path / "backtest.html"))
    assert f"{backtest.summary()['ks'][0]:.3f}" in page.text
    assert len(page.images) == 1
    sheets = pd.read_excel(cr.report(backtest, tmp_path / "backtest.xlsx"), None, engine="calamine")
    np.testing.assert_allclose(sheets["Scores"]["crps"], backtest.scores["crps"])
    points = cr.plots.backtest_percentiles(backtest).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points[:, 1], np.sort(backtest.scores["percentile"][::2]))


def test_the_workbook_holds_the_result_s_figures(result, tmp_path):
    sheets = pd.read_excel(
        cr.report(result, tmp_path / "reserve.xlsx", discount=0.03), None, engine="calamine"
    )
    np.testing.assert_allclose(sheets["Reserve"].iloc[:, 1:], result.summary().iloc[:, 1:])
    np.testing.assert_allclose(sheets["Completed"].iloc[:, 1:], result.completed())
    np.testing.assert_allclose(sheets["Triangle"].iloc[:, 1:], PAID)
    assert sheets["Cash flows"]["present_value"].sum() == pytest.approx(
        result.present_value_draws(0.03).mean()
    )


def test_plots_draw_the_result_s_numbers(result):
    mean, observed, excluded = cr.plots.development(result, origins=[1990]).axes[0].lines
    np.testing.assert_allclose(mean.get_ydata(), result.completed().loc["1990", 96:])
    np.testing.assert_array_equal(observed.get_ydata(), PAID[2])
    assert excluded.get_xydata().tolist() == [[24, PAID[2, 1]]]

    marks = [line.get_xdata()[0] for line in cr.plots.reserve_distribution(result).axes[0].lines]
    np.testing.assert_allclose(marks, total(result)[["mean", "lower", "upper"]].tolist())

    residuals = result.residuals()
    for ax, column in zip(cr.plots.reserve_residuals(result).axes, residuals.columns, strict=False):
        np.testing.assert_allclose(
            ax.lines[1].get_ydata(), residuals.groupby(column)["residual"].mean()
        )

    # The paper finds the warping of development concave, like a logarithm.
    assert (np.diff(cr.plots.warping(result).axes[0].lines[0].get_ydata(), 2) < 0).all()


def test_a_report_of_a_tail_alone_is_the_same_each_time(tmp_path):
    result = cr.reserve(triangle(PAID[:1]), method="mack", tail=1.1, seed=1)
    pages = [cr.report(result, tmp_path / f"{n}.html").read_text() for n in range(2)]
    assert pages[0] == pages[1]
    assert "12,505" in pages[0]


def test_what_cannot_be_drawn_or_written(result, tmp_path):
    with pytest.raises(cr.InputError, match="Only the warped-gp"):
        cr.plots.warping(cr.reserve(triangle(), method="mack"))
    with pytest.raises(cr.InputError, match="Choose origins"):
        cr.plots.development(result, origins=[2005])
    with pytest.raises(cr.InputError, match=r"\.html or \.xlsx"):
        cr.report(result, tmp_path / "reserve.pdf")
    with pytest.raises(
        cr.InputError, match=r"level, discount, confidence, cost_of_capital\. Leave out rate="
    ):
        cr.report(result, tmp_path / "reserve.html", rate=0.03)
    with pytest.raises(cr.InputError, match="no report for a Triangle"):
        cr.report(triangle(), tmp_path / "reserve.html")


@pytest.mark.parametrize("name", cr.plots.__all__)
def test_a_plot_names_the_kind_of_result_that_it_draws(name):
    with pytest.raises(cr.InputError, match=rf"plots\.{name} draws results of type .*, not str"):
        getattr(cr.plots, name)("paid.csv")


@pytest.mark.parametrize("origin", [1997, "1997"])
def test_one_origin_needs_no_list(result, origin):
    (fan,) = cr.plots.development(result, origins=origin).axes
    assert fan.get_title("left") == "1997"


@pytest.mark.parametrize(
    ("discount", "text"),
    [
        (0.03, "3% a year"),
        ([0.02, 0.025], "yearly spot rates of 2% at 1, 2.5% at 2 years"),
        (pd.Series({5: 0.035, 1: 0.02}), "yearly spot rates of 2% at 1, 3.5% at 5 years"),
    ],
)
def test_the_discount_is_stated_in_words(result, discount, text, tmp_path):
    path = cr.report(result, tmp_path / "reserve.xlsx", discount=discount)
    notes = pd.read_excel(path, "Notes", index_col=0, engine="calamine")["value"]
    assert notes["Discount rates"] == text


def test_small_factors_are_not_rounded_away(tmp_path):
    result = cr.reserve(triangle(), method="mack", tail=1.0004, seed=1, draws=200)
    page = cr.report(result, tmp_path / "reserve.html", discount=0.03).read_text()
    assert "tail factor of 1.0004" in page
    assert f">{PAID[0, -1] / PAID[0, -2]:.4f}<" in page
    assert "each period at 3% a year" in page


def test_a_workbook_s_notes_can_be_read_and_come_first_without_convergence(tmp_path):
    with pytest.warns(cr.ConvergenceWarning):
        poor = cr.reserve(triangle(), method="warped-gp", seed=1, draws=100)
    notes = openpyxl.load_workbook(cr.report(poor, tmp_path / "poor.xlsx")).active
    assert notes.title == "Notes" and "has not converged" in notes["B2"].value
    longest = max(notes["B"], key=lambda cell: len(str(cell.value)))
    assert notes.row_dimensions[longest.row].height >= 15 * len(longest.value) / 100 > 30
    sound = cr.reserve(triangle(), method="mack", seed=1, draws=200)
    assert openpyxl.load_workbook(cr.report(sound, tmp_path / "r.xlsx")).active.title == "Reserve"


def test_a_note_on_the_whole_file_is_given_once(tmp_path):
    lines = pd.concat(
        [long(PAID).assign(line="open"), long(PAID[:, :1] + PAID * 1e-3).assign(line="done")]
    )
    triangles = cr.read_triangles(
        lines.rename(columns={"value": "cumulative"}), by="line", incurred=True
    )
    reserves = cr.reserve_many(triangles, method="mack", seed=1, workers=1, draws=200)
    page = cr.report(reserves, tmp_path / "many.html").read_text()
    assert page.count("read as cumulative") == page.count("Development is unfinished") == 1
    assert "Mean IBNR" in page


def test_a_backtest_names_the_measure_that_its_winner_leads_on(tmp_path):
    triangles = {n: triangle(steady(6, 6, seed=n)) for n in range(3)}
    options = {"seed": 1, "workers": 1, "draws": 200}
    backtest = cr.backtest(triangles, methods=["mack", "chain-ladder"], **options)
    best = backtest.summary().set_index("method")["crps_ratio"].idxmin()
    page = cr.report(backtest, tmp_path / "backtest.html").read_text()
    assert f"{best} has the lowest CRPS ratio." in page
