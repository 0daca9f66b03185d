"""A fit's parameters as a table and as text, and what its diagnostics say."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from credibly.inference.prediction import row_quantiles
from credibly.pricing.part import Part
from credibly.pricing.premiums import check_share

COLUMNS = ["part", "name", "mean", "sd", "lower", "upper", "ess_bulk", "r_hat"]
_LONG_BLOCK = 30
_LEAST_ESS, _MOST_R_HAT = 400, 1.01


def summarise(parts: Iterable[Part], level: float, *, is_sampled: bool) -> pd.DataFrame:
    """Equal-tailed intervals; for a classical method, the estimate with normal intervals."""
    check_share("level", level)
    chances, frames = [(1 - level) / 2, (1 + level) / 2], []
    for part in parts:
        spreads = [
            np.column_stack([block.std(axis=1, ddof=1), row_quantiles(block, chances)])
            for block in part.reported_draws()
        ]
        sd, lower, upper = np.vstack(spreads).T
        mean = np.concatenate(
            [list(part.hyper_centres.values()), part.design.reported @ part.centre]
        )
        if not is_sampled:
            normal = slice(len(part.hypers), None)
            lower[normal], upper[normal] = (mean[normal] + z * sd[normal] for z in ndtri(chances))
        values = (part.name, part.names, mean, sd, lower, upper, part.ess, part.r_hat)
        frame = pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))
        # Coefficients read best first, then the hyperparameters, then the long blocks.
        fixed, hypers = sum(len(term.kept) for term in part.design.fixed), len(part.hypers)
        frames += [frame[hypers : hypers + fixed], frame[:hypers], frame[hypers + fixed :]]
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)


def folded(summary: pd.DataFrame) -> str:
    """The summary as text, with one line for each long block."""
    lines = []
    for part, rows in summary.groupby("part", sort=False):
        table = [[str(part), *COLUMNS[2:]]]
        blocks = rows["name"].map(lambda name: re.sub(r"\[.*?\](?=:|$)", "[...]", name))
        for label, block in rows.groupby(blocks, sort=False):
            if len(block) > _LONG_BLOCK or (len(block) > 1 and str(label).startswith("s(")):
                text = f"{len(block):,} effects, {block['mean'].min():.3g} to "
                worst = _diagnostics(block["ess_bulk"].min(), block["r_hat"].max())
                table.append([f"  {label}", text + f"{block['mean'].max():.3g}", *worst])
                continue
            for _, name, *numbers, ess, r_hat in block.itertuples(index=False):
                table.append(
                    [f"  {name}", *(f"{n:.4g}" for n in numbers), *_diagnostics(ess, r_hat)]
                )
        width = max(len(row[0]) for row in table)
        for name, *middle, ess, r_hat in table:
            numbers = "".join(f"{cell:>11}" for cell in middle)
            lines.append(f"{name:<{width}}{numbers:>44}{ess:>10}{r_hat:>7}".rstrip())
    return "\n".join(lines)


def convergence_warnings(part: Part, chains: int) -> list[str]:
    names, messages = np.array(part.names), []
    is_constant = np.concatenate([np.ptp(block, axis=1) < 1e-6 for block in part.reported_draws()])
    if part.draws < 4 * chains or (is_constant.all() and part.statistics["acceptance"] < 0.05):
        return [f"The {part.name} fit has too few distinct draws to be checked. Ask for more."]
    ess, r_hat = np.nan_to_num(part.ess, nan=np.inf), np.nan_to_num(part.r_hat, nan=1.0)
    # Among thousands of quantities, chance alone lifts the largest R-hat by about 15 / ESS.
    limit = _MOST_R_HAT + (np.minimum(10 / ess, 0.01) if len(names) > 100 else 0.0)
    if (poor := (ess < _LEAST_ESS) | (r_hat > limit)).any():
        worst = np.flatnonzero(poor)[np.argsort(ess[poor])]
        factor = max(2, int(np.ceil(1.5 * _LEAST_ESS / ess.min())))
        messages.append(
            f"The {part.name} fit has not converged: {poor.sum():,} of its {len(names):,} "
            f"quantities ({', '.join(names[worst[:3]])}{', ...' * (len(worst) > 3)}) have an "
            f"effective sample size under {_LEAST_ESS} or an R-hat over {_MOST_R_HAT} (worst: "
            f"{ess.min():.0f} and {r_hat.max():.3f}). Do not rely on its figures. Refit with "
            f"--draws {factor * part.draws // chains} (draws=); if that fails, remove terms that "
            "overlap or use tighter priors."
        )
    if (overflows := part.statistics["overflows_per_draw"]) > 0.05:
        messages.append(
            f"The {part.name} fit met {overflows * part.draws:,.0f} numerical overflows, so it may "
            "have missed part of the posterior. Use tighter priors, or merge thin levels."
        )
    return messages


def _diagnostics(ess: float, r_hat: float) -> list[str]:
    return ["", ""] if np.isnan(ess) else [f"{ess:.0f}", f"{r_hat:.3f}"]
