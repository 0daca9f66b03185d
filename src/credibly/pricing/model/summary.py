"""A fit's parameters as a table and as text."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from credibly.checks import check_share
from credibly.inference.numerics.quantiles import row_quantiles
from credibly.pricing.model.part import Part

COLUMNS = ["part", "name", "mean", "sd", "lower", "upper", "ess_bulk", "r_hat", "ess_tail"]
_EXTRAS = {"ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f", "credibility": ".3f"}
_LONG_BLOCK = 30


def summarise(parts: Iterable[Part], level: float, *, is_sampled: bool) -> pd.DataFrame:
    """Equal-tailed intervals; for a classical method, the estimate with normal intervals."""
    check_share("level", level)
    chances, frames = [(1 - level) / 2, (1 + level) / 2], []
    for part in parts:
        fixed, hypers = part.design.fixed_count, len(part.hypers)
        spreads = [
            np.column_stack(
                [(block - block[:, :1]).std(axis=1, ddof=1), row_quantiles(block, chances)]
            )
            for block in part.reported_draws()
        ]
        sd, lower, upper = np.vstack(spreads).T
        mean = np.concatenate(
            [list(part.hyper_centres.values()), part.design.reported @ part.centre]
        )
        if not is_sampled:
            normal = slice(hypers, hypers + fixed)
            lower[normal], upper[normal] = (mean[normal] + z * sd[normal] for z in ndtri(chances))
            unmeasured = np.flatnonzero([np.ptp(draws) == 0 for draws in part.hypers.values()])
            sd[unmeasured] = lower[unmeasured] = upper[unmeasured] = np.nan
        tail = np.nan if part.tail_ess is None else part.tail_ess
        values = (part.name, part.names, mean, sd, lower, upper, part.ess, part.r_hat, tail)
        frame = pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))
        if part.credibility:
            terms = (term for term in part.design.terms if term.label in part.credibility)
            weights = [pd.Series(part.credibility[term.label], term.names) for term in terms]
            frame["credibility"] = frame["name"].map(pd.concat(weights))
        # Coefficients read best first, then the hyperparameters, then the long blocks.
        frames += [frame[hypers : hypers + fixed], frame[:hypers], frame[hypers + fixed :]]
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)


def is_long_block(label: str, size: int) -> bool:
    """Whether a term's coefficients are too many to list, or a spline's, which say little."""
    return size > _LONG_BLOCK or (size > 1 and label.startswith(("s(", "pair(")))


def folded(summary: pd.DataFrame) -> str:
    """The summary as text, with one line for each long block."""
    lines = []
    extras = {c: form for c, form in _EXTRAS.items() if c in summary and summary[c].notna().any()}

    def cells(row: Any, forms: Mapping[str, str]) -> str:
        return "".join(
            f"{'' if np.isnan(row[c]) else format(row[c], form):>12}" for c, form in forms.items()
        )

    estimates = dict.fromkeys(COLUMNS[2:6], ".4g")
    for part, rows in summary.groupby("part", sort=False):
        table = [(str(part), "".join(f"{column:>12}" for column in (*estimates, *extras)))]
        blocks = rows["name"].str.replace(r"\[.*?\](?=:|$)", "[...]", regex=True)
        for label, block in rows.groupby(blocks, sort=False):
            if is_long_block(str(label), len(block)):
                means = block["mean"]
                text = f"{len(block):,} effects, {means.min():.3g} to {means.max():.3g}"
                worst = dict(block[["ess_bulk", "ess_tail"]].min(), r_hat=block["r_hat"].max())
                table.append(
                    (f"  {label}", f"{text:>48}{cells(worst | {'credibility': np.nan}, extras)}")
                )
            else:
                records = block.to_dict("records")
                table += [(f"  {row['name']}", cells(row, estimates | extras)) for row in records]
        width = max(len(name) for name, _ in table)
        lines += [f"{name:<{width}}{numbers}".rstrip() for name, numbers in table]
    return "\n".join(lines)
