"""`build`: choose a model, and fit it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from credibly.checks import settled_seed
from credibly.errors import DataWarning, InputError
from credibly.facade import facade, record_of
from credibly.inference.ahead import compile_ahead
from credibly.io.base.options import ReadOptions
from credibly.io.output.progress import progress_bar
from credibly.parallel.threads import Threads
from credibly.pricing.api import PricingFit, PricingModel
from credibly.pricing.builder.candidates import quoted_name
from credibly.pricing.builder.result import INTERVALS, Build, BuildRecord
from credibly.pricing.builder.study import Study
from credibly.pricing.data.stored_notes import on_spread
from credibly.pricing.fitting.methods.bayes import Sampling
from credibly.pricing.fitting.steps import check_sampling


def build(
    data: Any,
    *,
    counts: str,
    factors: Sequence[str],
    cost: str | None = None,
    exposure: str | None = None,
    area: str | None = None,
    regions: Any = None,
    region_key: str | None = None,
    monotone: Mapping[str, Any] | None = None,
    interactions: int = 16,
    include: Sequence[str] = (),
    exclude: Sequence[str] = (),
    cap: float | str | None = None,
    exposure_unit: str | None = None,
    recoveries: str = "error",
    claims: Any = None,
    id: str | Sequence[str] | None = None,
    draws: int = 500,
    chains: int = 4,
    seed: int | None = None,
    options: ReadOptions | None = None,
    progress: bool | None = None,
    current: Any = None,
    annual: bool = False,
    trend: str | None = None,
    year: str | None = None,
    development: Any = None,
) -> Build:
    """Find a model of claim frequency, and of severity if there are costs, and fit it.

    Args:
        data: a table of policies with their claims: a path, or a pandas or Polars frame.
        counts: the column of claim numbers.
        factors: the columns that it may rate by. It uses no others.
        cost: the column of each row's total claim cost.
        exposure: the column of time on cover; without it each row is one year.
        area: the column of areas, to smooth over the map.
        regions: that map, as for `PricingModel`.
        region_key: the map's property that holds the areas' codes, where it cannot be detected.
        monotone: by column, "increasing" or "decreasing"; or a factor's levels, from the cheapest.
        interactions: the most pairs that a part may have.
        include: columns, or pairs such as "pair(age, fuel)", to keep whatever they gain. One that
            starts with "frequency." or "severity." is for that part alone.
        exclude: the same, to leave out.
        cap: as for `PricingModel`. By default claims are capped if their tail is heavy.
        exposure_unit: "years", "months", "weeks" or "days".
        recoveries: "net" fits the positive claims, and makes the premium collect the net cost.
        claims: a table of single claims, if they are not in the table of policies.
        id: the column or columns that tie those claims to their policies.
        draws: the draws to keep of each chain of the fit.
        chains: the number of those chains.
        seed: makes the result repeatable. Without one, a seed is drawn and recorded.
        options: settles what is ambiguous in a file, such as its sheet or decimal mark.
        progress: whether to show a bar; by default, only on a terminal or in a notebook.
        current: the tariff in force, as for `PricingModel`. The build then finds what it misses.
        annual: a column of current premiums holds a year's, rather than that for the exposure.
        trend: a column of dates or years, to give frequency and severity a `trend()`.
        year: the column of each row's year, as for `PricingModel`.
        development: each year's development factor, as for `PricingModel`.
    """
    seed, keys = settled_seed(seed), [id] if isinstance(id, str) else list(id or ())
    check_sampling(Sampling(draws, chains))
    if isinstance(interactions, bool) or not isinstance(interactions, Integral) or interactions < 0:
        raise InputError(f"interactions must be a whole number from 0, not {interactions!r}.")
    if regions is not None and area is None:
        raise InputError("A map needs the column of areas: --area (area=).")
    start = f"trend({quoted_name(trend)})" if trend else "1"
    bare = PricingModel(
        f"{quoted_name(counts)} ~ {start}",
        cost and f"{quoted_name(cost)} ~ {start}",
        current=current,
        annual=annual,
        year=year,
        development=development,
        exposure=exposure,
        regions=regions,
        region_key=region_key,
        cap=cap,
        exposure_unit=exposure_unit,
        recoveries=recoveries,
    )
    names = [*([factors] if isinstance(factors, str) else factors or ()), *filter(None, [area])]
    compile_ahead()
    study = Study(bare, data, names, claims, keys, options)
    study.vet(area, monotone, include, exclude, int(interactions))
    with Threads() as threads, progress_bar("Choosing terms", None, progress) as advance:
        model = study.search(threads.map, np.random.default_rng(seed), advance)
    notes, steps, sizes, held_out = study.notes, study.steps, study.sizes, study.held_out
    del study  # to free the candidates before the fit
    sampling: dict[str, Any] = {"draws": draws, "chains": chains, "seed": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        fit = model.fit(data, claims=claims, id=id, options=options, progress=progress, **sampling)
    # The search has judged the counts' spread, by a measure that short exposures do not sway.
    judged = on_spread(fit.notes, is_gamma=False)
    notes = [*notes, *(note for note in fit.notes if note not in judged), INTERVALS]
    for note in notes[:-1]:
        warnings.warn(note, DataWarning, stacklevel=2)
    files = {"policies": data, "claims": claims, "id": keys or None}
    sections = {"data": files | asdict(options or ReadOptions()), "sampling": sampling}
    return facade(
        Build,
        BuildRecord(held_out, sections),
        model=model,
        fit=facade(PricingFit, replace(record_of(fit), notes=notes)),
        steps=pd.DataFrame(steps, columns=["part", "term", "gain", "kept"]).astype(
            {"term": str, "kept": bool}
        ),
        sizes=pd.DataFrame(sizes, columns=["part", "term", "tables", "rows", "deviance", "share"]),
        notes=notes,
    )
