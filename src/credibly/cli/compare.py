"""`credibly compare`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from credibly.cli import options as shared
from credibly.cli.groups import with_groups
from credibly.cli.options import numbers, option, switch
from credibly.cli.outputs import check_outputs, say_written
from credibly.cli.reading import DatedReading
from credibly.errors import InputError


@with_groups
def compare(
    data: Annotated[Path, option("FILE", "The policies to score, with their claims.")],
    models: Annotated[
        list[Path] | None,
        Argument(metavar="MODEL...", help="Model files, or tariffs' files or folders."),
    ] = None,
    premium: Annotated[
        list[str] | None,
        option("COL", "A column of premiums, such as those in force. Repeatable."),
    ] = None,
    annual: Annotated[bool, switch("--annual", "Those premiums are for a whole year.")] = False,
    reference: Annotated[
        str | None,
        option("NAME", "What differences are from. [default: the first premium or model]"),
    ] = None,
    by: Annotated[str | None, option("COLS", "Show actual against expected by each.")] = None,
    everything: Annotated[bool, switch("--all", "Print every measure.")] = False,
    folds: Annotated[int | None, option("K", "Refit the models and cross-validate.")] = None,
    period: Annotated[str | None, option("COL", "Refit without the latest of these.")] = None,
    latest: Annotated[int | None, option("N", "How many periods. [default: 1]")] = None,
    split_by: Annotated[str | None, option("COL", "Its rows are held out together.")] = None,
    kappa: Annotated[str | None, option("K,K", "Refit one model at each smoothing.")] = None,
    rebalance: Annotated[
        bool | None, switch("--rebalance/--no-rebalance", "Scale premiums to the observed total.")
    ] = None,
    in_sample: Annotated[
        bool | None, switch("--in-sample/--held-out", "Were these rows fitted? [default: detect]")
    ] = None,
    policy: Annotated[str | None, option("COL", "Its rows may be dependent.")] = None,
    estimate: Annotated[str, option("mean|plug-in", "Which premium is scored.")] = "mean",
    power: Annotated[float, option("P", "Of the Tweedie deviance of total cost.")] = 1.5,
    quantiles: Annotated[str, option("P,P", "The quantiles to score.")] = "0.95,0.99",
    draws: Annotated[int, option("N", "Draws scored, and per chain in a refit.")] = 1000,
    level: shared.Level = 0.95,
    seed: shared.Seed = None,
    unseen: shared.Unseen = "error",
    history: shared.History = None,
    claims: shared.Claims = None,
    id_: shared.ClaimKeys = None,
    observed: Annotated[str | None, option("COL", "The costs, if no model is given.")] = None,
    exposure: Annotated[str | None, option("COL", "The years, if no model is given.")] = None,
    out: Annotated[Path | None, option("FILE", "Every measure: .csv, .xlsx and so on.")] = None,
    report: shared.Report = None,
    as_json: shared.Json = False,
    scheduler: shared.Scheduler = None,
    *,
    reading: DatedReading,
) -> None:
    """Score models and tariffs on the same policies, and say which differences are real."""
    import credibly as cr
    from credibly.io.output.display import figure, json_rows
    from credibly.io.output.paths import write_table
    from credibly.parallel.cluster import connect
    from credibly.pricing.comparison.result import comparison_as_text, contest_of

    check_outputs([*(models or []), data, history, claims], out, report)
    entrants = _entrants(models or [], premium or [], kappa)
    if reference is not None:
        if reference not in entrants:
            raise InputError(
                f"--reference must be one of {', '.join(entrants)}, not {reference!r}."
            )
        entrants = {reference: entrants[reference]} | entrants
    options = reading.options()
    common = {"seed": seed, "draws": draws, "level": level, "power": power, "estimate": estimate}
    common |= {"rebalance": rebalance, "annual": annual, "policy": policy, "unseen": unseen}
    reads = {"claims": claims, "id": shared.names(id_), "options": options}
    settings: dict[str, Any] = {**common, **reads, "quantiles": numbers(quantiles, "--quantiles")}
    as_fitted: dict[str, Any] = {"in_sample": in_sample, "history": history, "observed": observed}
    as_fitted |= {"exposure": exposure}
    if folds is None and period is None:
        refitting = {"latest": latest, "split_by": split_by, "kappa": kappa, "scheduler": scheduler}
        _refuse(refitting, "needs --folds or --period, which refit the models")
        result = cr.compare(entrants, data, **as_fitted, **settings)
    else:
        _refuse(as_fitted, "does not go with --folds or --period")
        held_out: dict[str, Any] = {
            "folds": folds,
            "by": split_by,
            "period": period,
            "latest": latest,
        }
        with connect(scheduler) as client:
            result = cr.cross_validate(entrants, data, client=client, **held_out, **settings)

    levels = {column: result.actual_against_expected(column) for column in shared.names(by)}
    if out:
        write_table(result.summary(), out)
    if report:
        cr.report(result, report, by=list(levels) or None)
    if as_json:
        print(json.dumps(result.to_dict() | {"by": {c: json_rows(t) for c, t in levels.items()}}))
    else:
        print(comparison_as_text(result, everything=everything))
        for column, table in levels.items():
            target = contest_of(result, None).outcomes.target
            print(f"\nActual against expected {target} by {column}")
            print(table.to_string(index=False, float_format=figure, na_rep=""))
    say_written(out, report)


def _entrants(models: list[Path], premiums: list[str], kappa: str | None) -> dict[str, Any]:
    import credibly as cr
    from credibly.pricing.api import open_model_or_tariff

    names = [path.stem for path in models]
    if len({*names, *premiums}) < len(names) + len(premiums):
        names = list(map(str, models))
    if not 0 < len({*names, *premiums}) == len(names) + len(premiums):
        raise InputError("Name each model file, and each --premium column, once.")
    fits: dict[str, Any] = {
        name: open_model_or_tariff(path) for name, path in zip(names, models, strict=True)
    }
    if kappa is not None:
        if len(fits) != 1 or not isinstance(fits[names[0]], cr.PricingFit):
            raise InputError("--kappa takes one model.")
        fits |= cr.kappa_sweep(fits[names[0]].model, numbers(kappa, "--kappa"))
    return {column: column for column in premiums} | fits


def _refuse(given: dict[str, Any], why: str) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} {why}.")
