"""A comparison in words: the verdicts, and the tables that are shown."""

from collections.abc import Sequence

import pandas as pd

from credibly.io.base.text import listed
from credibly.io.output.display import figure
from credibly.pricing.comparison.measures import Contest

TITLES = {"frequency": "Frequency", "severity": "Severity", "cost": "Total cost"}
MAIN_MEASURES = (
    *("deviance", "log_score", "crps", "ranked_probability_score", "gini", "ordered_gini"),
    *("total_error", "bayesian_p_value", "dic", "p_d", "waic", "loo", "morans_i"),
    "morans_i_p_value",
)
# These set a model against the reference, whose own value is zero.
RELATIVE = ("ordered_gini", "reverse_gini", "log_partial_bayes_factor")
KEY = (
    "Differences are from the reference, with their standard error; noise means that chance could "
    "have made it. Lower is better for deviances, scores and criteria, and higher for gini. "
    "total_error is observed less predicted, per year or per claim."
)
_NAMES = {"deviance": "deviance", "log_score": "log score", "loo": "leave-one-out score"}


def verdict(contest: Contest, *, brief: bool = False) -> str:
    """By the deviance of the premiums, and by the log score where that says something else."""
    title, names = TITLES[contest.outcomes.target], list(contest.models)
    if len(names) == 1:
        ratio = contest.outcomes.observed.sum() / contest.models[names[0]].predicted.sum()
        return f"{title}: only {names[0]} is scored. Actual is {ratio:.1%} of expected."
    if contest.in_sample:
        if found := _finding(contest, "loo", brief):
            doubt = " Some rows are too influential for this to be trusted: cross-validate."
            return f"{title}: {found[1]}" + doubt * any(map(contest.influential_rows, names))
        return (
            f"{title}: no verdict, as these rows were used in fitting. Hold some out, or "
            "cross-validate."
        )
    premiums, whole = (_finding(contest, name, brief) for name in ("deviance", "log_score"))
    assert premiums is not None
    if whole and whole[0] and whole[0] != premiums[0]:
        return f"{title}: {premiums[1]} As a whole distribution, {whole[1]}"
    return f"{title}: {premiums[1]}"


def _finding(contest: Contest, measure: str, brief: bool) -> tuple[tuple[str, ...], str] | None:
    """The best model and those that it clearly beats, if any, and a sentence that says so."""
    values = contest.against(measure, next(iter(contest.models)))
    if len(values) < 2:
        return None
    best = min(values, key=lambda model: values[model]["value"])
    others = [r for model, r in contest.against(measure, best).items() if model != best]
    others.sort(key=lambda record: record["difference"])
    beaten, close = ([r for r in others if r["verdict"] == word] for word in ("worse", "noise"))

    def gap(record: dict) -> str:
        error = figure(record["difference_se"], 2)
        return f"{figure(record['difference'], 3)}, standard error {error}"

    name = _NAMES[measure]
    if not beaten and brief:
        return (), f"the differences between {_listed([{'model': best}, *close])} are noise."
    if not beaten:
        return (), (
            f"no model is shown to be better. {best} has the lowest {name}, but its lead over "
            f"{_listed(close)} is noise ({gap(close[0])})."
        )
    lead = f" ({name} lower by {'at least ' * (len(beaten) > 1)}{gap(beaten[0])})"
    sentence = f"{best} is better than {_listed(beaten)}{'' if brief else lead}."
    if close:
        sentence += f" Its lead over {_listed(close)} is noise."
    return (best, *sorted(record["model"] for record in beaten)), sentence


def _listed(records: Sequence[dict]) -> str:
    names = [record["model"] for record in records]
    return listed(names, most=len(names))


def heading(contest: Contest, reference: str) -> str:
    outcomes = contest.outcomes
    weight = "claims" if outcomes.target == "severity" else "years"
    amount = "claims" if outcomes.target == "frequency" else "in cost"
    return (
        f"{TITLES[outcomes.target]}: {len(outcomes.rows):,} rows, {outcomes.weights.sum():,.0f} "
        f"{weight}, {outcomes.observed.sum():,.0f} {amount}; reference {reference}"
    )


def shown(summary: pd.DataFrame, reference: str) -> pd.DataFrame:
    """One target's summary as text, each measure named once."""

    def value(row: pd.Series) -> str:
        return figure(row["value"], 5 if row["measure"].endswith(("score", "deviance")) else 4)

    def judged(row: pd.Series) -> str:
        is_plain = not row["verdict"] or row["reference"] == reference
        return row["verdict"] if is_plain else f"{row['verdict']} (against {row['reference']})"

    def interval(row: pd.Series) -> str:
        ends = [figure(row[end]) for end in ("lower", "upper")]
        return " to ".join(ends) if ends[0] else ""

    return pd.DataFrame(
        {
            "measure": summary["measure"].mask(summary["measure"].duplicated(), ""),
            "model": summary["model"],
            "value": summary.apply(value, axis=1),
            "difference": summary["difference"].map(lambda d: "+" * (d > 0) + figure(d, 3)),
            "se": summary["difference_se"].map(lambda error: figure(error, 2)),
            "verdict": summary.apply(judged, axis=1),
            "interval": summary.apply(interval, axis=1),
        }
    )


def aligned(table: pd.DataFrame) -> str:
    """Words to the left and numbers to the right."""
    columns = []
    for name, column in table.items():
        width = max(len(str(name)), *map(len, column))
        pad = str.rjust if name in ("value", "difference", "se") else str.ljust
        columns.append([pad(text, width) for text in (name, *column)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
