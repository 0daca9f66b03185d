"""Plots of a comparison. `target` and `reference` are as in the methods of `Comparison`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from credibly import evaluation
from credibly.errors import InputError
from credibly.pricing.comparison.result import Comparison, contest_of
from credibly.reporting import style

_CURVE_POINTS = 300
_MOST_LEVELS = 40
_UNITS = {"frequency": "Claims a year", "severity": "Cost per claim", "cost": "Cost a year"}
_OUTCOMES = {"frequency": "claims", "severity": "cost", "cost": "cost"}


@style.checks_result
def lorenz(
    comparison: Comparison,
    *,
    kind: str = "exposure",
    target: str | None = None,
    reference: str | None = None,
) -> Figure:
    """Each model's Lorenz curve with its Gini, and beside it the gap below the diagonal.

    Args:
        comparison: the result of `compare` or `cross_validate`.
        kind: "exposure", "ordered" or "premium", as in `Comparison.lorenz`.
        target: "frequency", "severity" or "cost"; by default the last that several models predict.
        reference: the model to measure against; by default the first.
    """
    curves = comparison.lorenz(kind=kind, target=target, reference=reference)
    target = contest_of(comparison, target, reference).outcomes.target
    figure, (whole, gap) = style.new_figure(1, 2, height=3.5)
    for model, curve in curves.groupby("model", sort=False):
        x, y = curve["base"].to_numpy(), curve["observed"].to_numpy()
        gini = 1 - np.diff(x) @ (y[1:] + y[:-1])
        kept = np.unique(np.searchsorted(x, np.linspace(0, 1, _CURVE_POINTS)))
        look = _look(comparison, model) | {"linewidth": 1.2}
        whole.plot(x[kept], y[kept], label=style.plain(f"{model}, Gini {gini:z.3f}"), **look)
        gap.plot(x[kept], (x - y)[kept], **look)
    whole.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, linestyle=":")
    gap.axhline(0, color=style.GREY, linewidth=0.8, linestyle=":")
    across = {
        "exposure": f"Share of {'claims' if target == 'severity' else 'exposure'}, cheapest first",
        "ordered": "Share of the reference's premium, largest cut first",
        "premium": "Share of premium, cheapest first",
    }[kind]
    style.label(whole, "Lorenz curve", across, f"Share of observed {_OUTCOMES[target]}")
    style.label(gap, "Gap below the diagonal", across)
    for axis in (whole.xaxis, whole.yaxis, gap.xaxis, gap.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    style.legend(whole, loc="upper left")
    return figure


@style.checks_result
def double_lift(
    comparison: Comparison,
    *,
    bins: int = 10,
    target: str | None = None,
    reference: str | None = None,
) -> Figure:
    """A panel for each model: its rates, the reference's and the observed, where they disagree.

    Args:
        comparison: the result of `compare` or `cross_validate`.
        bins: the number of classes.
        target: "frequency", "severity" or "cost"; by default the last that several models predict.
        reference: the model to measure against; by default the first.
    """
    table = comparison.double_lift(bins=bins, target=target, reference=reference)
    contest, others = contest_of(comparison, target, reference), list(table["model"].unique())
    (base,) = set(contest.models) - set(others)
    columns = min(len(others), 2)
    rows = -(-len(others) // columns)
    figure, axes = style.new_figure(rows, columns, height=0.4 + 2.6 * rows)
    for ax, model in zip(axes, others, strict=False):
        lift = table[table["model"] == model]
        ax.plot(lift["bin"], lift["observed"], "o", color=style.INK, markersize=4, label="Observed")
        for name, column in ((base, "reference"), (model, "predicted")):
            look = _look(comparison, name)
            ax.plot(lift["bin"], lift[column], marker=".", label=style.plain(name), **look)
        ratios = [f"{ratio:.2f}" for ratio in lift["predicted"] / lift["reference"]]
        style.named_ticks(ax.xaxis, lift["bin"].to_numpy(), ratios)
        style.amount_axis(ax.yaxis)
        style.label(ax, x=f"{model} over {base}", y=_UNITS[contest.outcomes.target])
        style.legend(ax)
    for ax in axes[len(others) :]:
        ax.set_visible(False)
    return figure


@style.checks_result
def risk_ratios(
    comparison: Comparison, by: str, *, target: str | None = None, bins: int = 10
) -> Figure:
    """Normalised risk ratios by level, with two standard errors, over the levels' weights.

    Of more than 40 levels, the largest are shown.

    Args:
        comparison: the result of `compare` or `cross_validate`.
        by: the column whose levels to group the rows by.
        target: "frequency", "severity" or "cost"; by default the last that several models predict.
        bins: the most classes to cut a number into.
    """
    table = comparison.actual_against_expected(by, target=target, bins=bins)
    target, models = contest_of(comparison, target).outcomes.target, table["model"].unique()
    levels = table[table["model"] == models[0]].reset_index()
    kept = np.sort(levels["weight"].nlargest(_MOST_LEVELS).index)
    places = np.arange(len(kept))
    figure, (ax,) = style.new_figure(height=3.1)
    bars = ax.twinx()
    bars.bar(places, levels["weight"][kept], color=style.FAINT)
    bars.set_ylim(0, 3 * levels["weight"].max())
    bars.spines[:].set_visible(False)
    bars.tick_params(color=style.GREY, labelcolor=style.GREY, labelsize=8)
    style.amount_axis(bars.yaxis)
    style.label(bars, y="Claims" if target == "severity" else "Exposure")
    ax.set_zorder(1)
    ax.patch.set_visible(False)
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    for position, model in enumerate(models):
        own = table[table["model"] == model].iloc[kept]
        shift = 0.6 * ((position + 0.5) / len(models) - 0.5)
        errors = (2 * own["se"] * own["normalised"] / own["ratio"]).fillna(0)
        look = {"color": _look(comparison, model)["color"], "markersize": 3.5, "linewidth": 0.8}
        ax.errorbar(
            places + shift, own["normalised"], errors, fmt="o", label=style.plain(model), **look
        )
    names = [name if len(name) <= 24 else name[:23] + "…" for name in levels["level"][kept]]
    turned = {"rotation": 60, "ha": "right"} if len(names) * max(map(len, names)) > 100 else {}
    style.named_ticks(ax.xaxis, places, names, _MOST_LEVELS, **turned)
    shown = f" (the {len(kept)} largest of {len(levels):,})" * (len(kept) < len(levels))
    style.label(ax, x=by + shown, y="Normalised risk ratio")
    style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=5)
    return figure


@style.checks_result
def pit_histogram(comparison: Comparison, *, target: str | None = None, bins: int = 20) -> Figure:
    """The randomised PIT of each model. Within the band is what chance gives a calibrated one.

    Args:
        comparison: the result of `compare` or `cross_validate`.
        target: "frequency", "severity" or "cost"; by default the last that several models predict.
        bins: the number of classes.
    """
    contest = contest_of(comparison, target)
    pits = {name: scored.rows["pit"] for name, scored in contest.models.items() if scored.rows}
    if not pits:
        raise InputError("A plain premium has no predictive distribution, and so no PIT.")
    figure, (ax,) = style.new_figure(height=2.5)
    reach = 2 * np.sqrt((bins - 1) / len(contest.outcomes.rows))
    ax.axhspan(1 - reach, 1 + reach, color=style.FAINT)
    for model, pit in pits.items():
        name = style.plain(f"{model}, distance {evaluation.uniform_distance(pit):.3f}")
        heights = np.histogram(pit, bins, (0, 1), density=True)
        ax.stairs(*heights, baseline=None, label=name, **_look(comparison, model))
    ax.set_xlim(0, 1)
    style.label(ax, x="The outcome's place in its predictive distribution", y="Density")
    style.legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return figure


def _look(comparison: Comparison, model: str) -> dict[str, object]:
    """A model looks the same in every plot."""
    turn, colour = divmod(comparison.models.index(model), len(style.PALETTE))
    return {"color": style.PALETTE[colour], "linestyle": ("-", "--", "-.")[turn % 3]}
