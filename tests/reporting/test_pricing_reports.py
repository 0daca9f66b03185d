import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credibly as cr
from tests import reviews
from tests.browser import open_report
from tests.tariffs import HOSTILE, example, fit_to, fitted, policies, quiet

pytestmark = quiet


def test_a_fits_report_opens_with_the_answer_and_ends_with_the_audit(tmp_path):
    frame = policies().copy()
    frame.loc[frame.query("claims == 0").index[:3], "exposure"] = 0
    frame.to_csv(tmp_path / "book.csv", index=False)
    formulas = {"frequency": "claims ~ s(age) + icar(area)", "severity": "cost ~ 1"}
    fit = fit_to(tmp_path / "book.csv", **formulas, cap=5000)
    tariff = fit.tariff(zones=3)
    page = open_report(cr.report(fit, tmp_path / "fit.html", tariff=tariff))
    opening, audit = page.text.split("Base rate")[0], page.text.split("For the auditor")[1]
    for text in (f"{tariff.base_rate:,.2f} a year", "Not reliable yet", "exceed the cap"):
        assert text in opening
    for text in (*formulas.values(), fit.audit.checksums["book.csv"], cr.__version__):
        assert text in audit
    for text in ("6,000 read, 3 left out", "Seed\t1", "half_normal(1)", "largest R-hat"):
        assert text in audit
    # Importance; two factors, twice each; the effect, zones, a density, sizes, traces.
    assert len(page.images) == 10


def test_users_text_stays_text(tmp_path):
    page = open_report(cr.report(fitted("hostile").tariff(), tmp_path / "tariff.html"))
    for text in ("=<b>$a$", *HOSTILE):
        assert text in page.text


def test_an_impact_has_a_report_and_a_workbook(tmp_path):
    impact = cr.impact("true_premium", fitted("ml"), policies(), by="=<b>$a$")
    page = open_report(cr.report(impact, tmp_path / "impact.html"))
    assert f"{impact.total['new']:,.0f}" in page.text
    assert HOSTILE[0] in page.text
    sheet = pd.read_excel(
        cr.report(impact, tmp_path / "impact.xlsx"), "By segment", engine="calamine"
    )
    assert list(sheet["level"]) == list(impact.by_segment["level"])
    assert_allclose(sheet["change"], impact.by_segment["change"])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("experience", "Experience rating"),
        ("credibility", "Credibility"),
        ("severity", "a claim"),
        ("constant", "Base premium"),
    ],
)
def test_other_kinds_of_fit_have_reports(name, text, tmp_path):
    assert text in cr.report(fitted(name), tmp_path / "fit.html").read_text(encoding="utf-8")


def test_a_report_refuses_another_fits_tariff(tmp_path):
    with pytest.raises(cr.InputError, match="that this fit made"):
        cr.report(fitted("ml"), tmp_path / "fit.html", tariff=fitted("smooth").tariff())


def test_relativities_are_drawn_over_their_exposure():
    table = fitted("smooth").tariff().tables["cover"]
    ax, bars = cr.plots.relativities(fitted("smooth"), "cover", part="severity").axes
    assert_allclose(ax.lines[0].get_ydata(), table["severity"])
    ends = [segment[:, 1] for segment in ax.collections[0].get_segments()]
    assert_allclose(ends, table[["severity_lower", "severity_upper"]])
    assert ax.get_yscale() == "linear"
    assert_allclose([bar.get_height() for bar in bars.patches], table["exposure"])


def test_numbers_and_interactions_are_drawn_with_all_their_exposure():
    figure = cr.plots.relativities(fitted("interactions"), ["value", "bonus", "bonus:value"])
    figure.savefig(io.BytesIO(), dpi=30)
    for bars in figure.axes[4:]:
        assert bars.patches[0].get_data().values.sum() == pytest.approx(
            policies()["exposure"].sum()
        )


def test_maps_show_the_summarys_effects():
    fit = fitted("smooth")
    rows = fit.summary(level=0.8).query("name.str.startswith('icar(area)[')", engine="python")
    axes = cr.plots.regional_effect(fit, part="frequency").axes[:3]
    mean, sd, verdict = (ax.collections[0].get_array() for ax in axes)
    assert_allclose(mean, rows["mean"])
    assert_allclose(sd, rows["sd"], rtol=1e-5)
    assert list(verdict - 1) == list((rows["lower"] > 0) * 1 - (rows["upper"] < 0))
    assert len(set(verdict)) == 3
    drawn = [path.get_extents().extents for path in axes[0].collections[0].get_paths()]
    assert_allclose(drawn, [shape.bounds for shape in example().regions.shapes])


def test_the_premium_map_is_the_tariffs_table():
    (ax, _) = cr.plots.regional_effect(fitted("smooth"), show="effect").axes
    table = fitted("smooth").tariff(estimate="plug-in").tables["area"]
    assert np.ptp(ax.collections[0].get_array() - np.log(table["premium"].to_numpy())) < 1e-9


def test_a_premiums_density_has_the_mean_of_price():
    policy = policies().query("exposure < 0.5").iloc[0]
    x, heights = cr.plots.premium_density(fitted("smooth"), policy).axes[0].lines[0].get_data()
    premium = fitted("smooth").price(policies().loc[[policy.name]])["premium"].item()
    assert np.trapezoid(heights, x) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(x * heights, x) == pytest.approx(premium, rel=0.01)


def test_traces_hold_the_draws():
    fit = fitted("smooth")
    chains = [line.get_ydata() for line in cr.plots.traces(fit, "frequency.bonus").axes[0].lines]
    assert np.shape(chains) == (2, 200)
    assert np.mean(chains) == pytest.approx(fit.summary().set_index("name")["mean"]["bonus"])


@pytest.mark.parametrize(
    ("plot", "name", "arguments", "message"),
    [
        ("relativities", "ml", {"factors": "covr"}, "did you mean 'cover'"),
        ("regional_effect", "ml", {}, "no regional effect"),
        ("regional_effect", "smooth", {"show": "mean"}, "show takes"),
        ("traces", "ml", {}, "no chains"),
        ("traces", "smooth", {"names": "bonsu"}, "Did you mean bonus"),
    ],
)
def test_a_plot_that_cannot_be_made_says_why(plot, name, arguments, message):
    with pytest.raises(cr.InputError, match=message):
        getattr(cr.plots, plot)(fitted(name), **arguments)


def test_a_rebalanced_rate_is_not_called_a_risk_premium(tmp_path):
    plain = fitted("constant").tariff()
    loaded = fitted("constant").tariff(total=1.25 * plain.total)
    page = cr.report(loaded, tmp_path / "tariff.html").read_text()
    rates = f"{1.25 * plain.base_rate:,.2f} a year (rebalanced from {plain.base_rate:,.2f})"
    assert f"is rated at {rates}" in page and "+25.0%" in page
    assert "risk premium" not in page


def test_the_report_of_perils_has_the_review_each_peril_and_its_stability(tmp_path):
    tariff = reviews.perils().tariff(current=reviews.issued(), max_change=0.1, **reviews.TERMS)
    page = cr.report(reviews.perils(), tmp_path / "r.html", tariff=tariff).read_text()
    shown = ["Current", "Indicated", "Proposed", "damage: Stability", "injury: Relativities"]
    shown += [
        "taken to be independent",
        f"loss ratio of {tariff.loss_ratio:.1%}",
        "The limit makes",
    ]
    assert [text for text in shown if text not in page] == []


def test_the_picture_of_stability_has_each_years_relativities():
    rows = reviews.damage().tariff().stability().query("factor == 'cover' and part == 'frequency'")
    lines = cr.plots.stability(reviews.damage(), "cover").axes[0].lines
    assert [line.get_label() for line in lines] == ["2009", "2010"]
    assert list(lines[1].get_ydata()) == rows.query("year == 2010")["relativity"].tolist()
