"""Pictures of a fit's draws: a policy's premium, and the sampler's traces."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammaincc

from credibly.errors import InputError
from credibly.facade import record_of
from credibly.io.readers.read import read_table
from credibly.io.tables.table import Table
from credibly.pricing.api import PricingFit
from credibly.pricing.model.fit import FitRecord
from credibly.pricing.model.part import Part
from credibly.pricing.prediction.premiums import Basis, combine_parts, headline
from credibly.pricing.prediction.pricer import Pricer
from credibly.pricing.tariff.display import rate
from credibly.reporting import style

_MOST_POLICIES = len(style.PALETTE)
_MOST_TRACES = 30
_TRACED_POINTS = 500


def _density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate with Silverman's bandwidth, without the far tails."""
    low, lower, upper, high = np.quantile(draws, [0.001, 0.25, 0.75, 0.999])
    width = 0.9 * (min(draws.std(), (upper - lower) / 1.34) or draws.std()) * len(draws) ** -0.2
    width = max(width, 1e-9 * abs(high), 1e-12)
    start = max(low - 3 * width, 0) if draws.min() > 0 else low - 3 * width
    counts, edges = np.histogram(draws, 256, (start, high + 3 * width))
    step = edges[1] - edges[0]
    return edges[:-1] + step / 2, gaussian_filter1d(counts / len(draws) / step, width / step)


@style.checks_result
def premium_density(
    fit: PricingFit, policies: Any, *, level: float = 0.95, history: Any = None
) -> Figure:
    """How uncertain the premium of a policy is, for its exposure; or of up to seven policies.

    Args:
        fit: a pricing fit.
        policies: a table, or one policy as a dict or a pandas Series.
        level: the probability of the intervals.
        history: each policy's whole past, which replaces what the model holds for that policy.
    """
    record = record_of(fit)
    if isinstance(policies, Mapping) or getattr(policies, "ndim", 2) == 1:
        policies = {key: [v] if np.ndim(v) == 0 else v for key, v in policies.items()}
    table = read_table(policies)
    figure, notes = density_of(record, table, level, history)
    record.tell(notes)
    return figure


def density_of(
    fit: FitRecord, table: Table, level: float, history: Any = None
) -> tuple[Figure, list[str]]:
    if not 0 < len(table) <= _MOST_POLICIES:
        raise InputError(f"Give from 1 to {_MOST_POLICIES} policies to plot, not {len(table):,}.")
    pricer, name = Pricer(fit, history=history), headline(fit.parts)
    prices, notes = pricer.price(table, Basis(level=level, asymptotic=not fit.is_sampled))
    rows = pricer.rows(table)
    draws = combine_parts(rows.predictors, np.arange(len(table)), rows.exposure)[1]
    if name != "expected_severity":
        draws = draws * rows.exposure[:, None]
    figure, (ax,) = style.new_figure(height=2.8)
    points = prices[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
    for row, (mean, lower, upper) in enumerate(points):
        (x, heights), colour = _density(draws[row]), style.PALETTE[row]
        who = f"{table.rows([row])}: " * (len(table) > 1)
        text = f"{who}{rate(mean)} ({100 * level:g}% from {rate(lower)} to {rate(upper)})"
        ax.plot(x, heights, color=colour, linewidth=1.4, label=style.plain(text))
        inside = (x >= lower) & (x <= upper)
        ax.fill_between(x, heights, where=inside, color=colour, alpha=0.2, linewidth=0)
        ax.vlines(mean, 0, np.interp(mean, x, heights), color=colour, linewidth=1)
    ax.set(yticks=[], ylim=(0, None))
    style.amount_axis(ax.xaxis)
    style.label(ax, x=name.replace("_", " ").capitalize(), y="Density")
    style.legend(ax)
    return figure, [*pricer.notes, *notes]


@style.checks_result
def traces(fit: PricingFit, names: str | Sequence[str] | None = None) -> Figure:
    """Each chain's trace and density. Chains that have converged look alike, and overlap.

    Args:
        fit: a pricing fit.
        names: quantities as named in `summary`; one such as "severity.shape" picks the part. By
            default each part's intercept, hyperparameters and slowest coefficient.
    """
    record = record_of(fit)
    if not record.is_sampled:
        raise InputError(f"A fit by {record.model.method} has no chains to trace; only bayes does.")
    chosen = _usual(record) if names is None else _named(record, names)
    if not 0 < len(chosen) <= _MOST_TRACES:
        raise InputError(f"Name from 1 to {_MOST_TRACES} quantities, not {len(chosen)}.")
    height = 0.3 + 0.95 * len(chosen)
    figure, axes = style.new_figure(
        len(chosen), 2, height=height, width_ratios=[5, 1], sharey="row"
    )
    for trace, side, (part, position) in zip(axes[::2], axes[1::2], chosen, strict=True):
        chains = _draws(part, position).reshape(record.audit.chains, -1)
        steps = np.arange(chains.shape[1])[:: -(-chains.shape[1] // _TRACED_POINTS)]
        for chain in chains:
            trace.plot(steps + 1, chain[steps], linewidth=0.4, alpha=0.7, rasterized=True)
            if np.ptp(chain) > 0:
                side.plot(*_density(chain)[::-1], linewidth=0.9)
        ess, r_hat = part.ess[position], part.r_hat[position]
        verdict = "fixed" if np.isnan(ess) else f"{ess:,.0f} effective draws, R-hat {r_hat:.3f}"
        style.label(trace, f"{part.name}: {part.names[position]} ({verdict})")
        trace.title.set_fontsize(9)
        trace.margins(x=0)
        trace.tick_params(labelbottom=trace is axes[-2])
        side.set(xticks=[], xlim=(0, None))
    style.label(axes[-2], x="Draw")
    style.label(axes[-1], x="Density")
    return figure


@style.checks_result
def claim_sizes(fit: PricingFit) -> Figure:
    """How often a claim exceeds each multiple of its mean: in the data, and in simulations.

    Args:
        fit: a pricing fit.
    """
    record = record_of(fit)
    part = list(record.parts.values())[-1]
    if (law := part.size_law) is None:
        raise InputError(
            "This fit has no law of claim sizes to check. That needs a model of costs with the "
            "default dispersion, and at least 20 single claims of different sizes."
        )
    figure, (ax,) = style.new_figure(height=3.4)
    (sizes, shares), edges = law.observed, law.edges[:-1]
    survival = 1 - law.cumulative[law.shapes(1000), :-1]
    band = np.quantile(survival, [0.025, 0.975], axis=0)
    ax.fill_between(edges, *band, color=style.BLUE, alpha=0.2, linewidth=0, label="95% of tails")
    ax.plot(edges, survival.mean(axis=0), color=style.BLUE, label="Simulated")
    if shape := (part.likeliest or part.hyper_centres).get("shape"):
        gamma = gammaincc(shape, shape * edges)
        ax.plot(edges, gamma, color=style.GREY, linestyle="--", label="A Gamma law")
    ax.plot(sizes, shares, ".", color=style.RED, markersize=4, label="The data's single claims")
    ax.axvline(law.threshold, color=style.GREY, linewidth=0.6, label="Start of the Pareto tail")
    ax.set(xscale="log", yscale="log", ylim=(shares.min() / 10, 1.3))
    ax.set_xlim(max(sizes.min(), 0.02), 4 * sizes.max())
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda value, _: np.format_float_positional(value, 8, trim="-"))
    style.label(ax, "Claim sizes", "Multiple of the expected size", "Share of claims above it")
    style.legend(ax)
    return figure


def _draws(part: Part, position: int) -> np.ndarray:
    if position < len(part.hypers):
        return list(part.hypers.values())[position]
    row = part.design.reported[[position - len(part.hypers)]]
    return np.asarray(row.data @ part.x[row.indices])


def _usual(fit: FitRecord) -> list[tuple[Part, int]]:
    chosen = []
    for part in fit.parts.values():
        first, ess = len(part.hypers), np.nan_to_num(part.ess, nan=np.inf)
        slowest_hypers = sorted(int(at) for at in np.argsort(ess[:first])[:3] if ess[at] < np.inf)
        positions = [first, *slowest_hypers, first + int(ess[first:].argmin())]
        chosen += [(part, position) for position in dict.fromkeys(positions)]
    return chosen


def _named(fit: FitRecord, names: str | Sequence[str]) -> list[tuple[Part, int]]:
    known: dict[str, list[tuple[Part, int]]] = {}
    for part in fit.parts.values():
        for position, name in enumerate(part.names):
            for key in (name, f"{part.name}.{name}"):
                known.setdefault(key, []).append((part, position))
    chosen = []
    for name in [names] if isinstance(names, str) else names:
        if name not in known:
            hint = "".join(f" Did you mean {close}?" for close in get_close_matches(name, known, 1))
            raise InputError(f"The summary has no {name!r}.{hint}")
        chosen += known[name]
    return chosen
