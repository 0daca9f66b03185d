"""What starting from the current tariff is worth on held-out policies, and how fast tables price.

python benchmarks/tariff_review.py credibility [REPEATS]
python benchmarks/tariff_review.py perils
python benchmarks/tariff_review.py speed
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pricing_common import DATA

import credibly as cr

BOOK = 5000
TWO_PERILS = {"exposure": "Exppdays", "exposure_unit": "days", "recoveries": "net"}
FACTORS = ["Gender", "Type", "Category", "Occupation", "Age", "Group1", "Bonus", "Poldur"]
FACTORS += ["Value", "Adind", "Group2", "Density"]


def cases():
    """Each has the rows behind the old tariff and how many it used, the new rows, and a model."""
    rows = pd.read_parquet(DATA / "fr_two_perils.parquet")
    rows["years"] = rows["Exppdays"] / 365.25
    first, second = rows[rows["CalYear"] == 2009], rows[rows["CalYear"] == 2010]
    model = "Numtppd ~ Gender + Type + Occupation + Group2 + s(Age) + s(Bonus) + Group1 + Poldur"
    model += " + log(Density)"
    yield "Two perils: the same small book a year earlier", first, BOOK, second, model, "years"
    yield (
        "Two perils: ten times the policies a year earlier",
        first,
        len(first),
        second,
        model,
        "years",
    )

    rows = pd.read_parquet(DATA / "be_mtpl97.parquet")
    is_walloon = rows["postcode"].between(1300, 1499) | rows["postcode"].between(4000, 7999)
    model = "nclaims ~ coverage + fuel + use + sex + s(ageph) + s(bm) + s(power) + s(agec)"
    yield (
        "Belgium: the rest of the country's, for Wallonia",
        rows[~is_walloon],
        50_000,
        rows[is_walloon],
        model,
        "expo",
    )

    rows = pd.read_parquet(DATA / "fre_mtpl2_wm.parquet")
    is_paris = rows["Region"].astype(str).isin(["R11", "Ile-de-France"])
    model = "ClaimNb ~ VehBrand + VehGas + s(DrivAge) + s(BonusMalus) + s(VehAge) + VehPower"
    model += " + log(Density)"
    yield (
        "France: Paris's, for the other regions",
        rows[is_paris],
        50_000,
        rows[~is_paris],
        model,
        "Exposure",
    )


def scores(before, size, after, formula, exposure, seed):
    """Of the old tariff at the book's own level, a fresh fit, and a fit from the old tariff."""
    counts, sampling = formula.split(" ~")[0], {"seed": seed, "draws": 250, "chains": 2}
    model = cr.PricingModel(formula, exposure=exposure)
    old = model.fit(before.sample(size, random_state=seed), **sampling).tariff()
    mixed = after.sample(frac=1, random_state=seed)
    book, held = mixed[:BOOK], mixed[BOOK : BOOK + 50_000]
    level = book[counts].sum() / old.price(book)["expected_claims"].sum()
    fits = [model, cr.PricingModel(formula, exposure=exposure, current=old)]
    prices = [
        old.price(held) * level,
        *(m.fit(book, **sampling).price(held, unseen="base") for m in fits),
    ]
    return [
        100 * cr.evaluation.deviance(held[counts], price["expected_claims"], power=1).mean()
        for price in prices
    ]


def credibility(repeats=10):
    for title, *case in cases():
        old, fresh, new = np.array([scores(*case, seed) for seed in range(int(repeats))]).T
        print(f"{title}: old {old.mean():.3f}, fresh {fresh.mean():.3f}, current= {new.mean():.3f}")
        for name, gain in (("old", old - new), ("fresh", fresh - new)):
            error = gain.std(ddof=1) / np.sqrt(len(gain))
            print(
                f"  gain on {name}: {gain.mean():.3f} ({error:.3f}), in {(gain > 0).sum()} of "
                f"{len(gain)}"
            )


def built(counts, cost):
    data = DATA / "fr_two_perils.parquet"
    return cr.build(
        data, counts=counts, cost=cost, factors=FACTORS, trend="CalYear", seed=1, **TWO_PERILS
    ).fit


def perils():
    rows = pd.read_parquet(DATA / "fr_two_perils.parquet")
    fits = {"damage": built("Numtppd", "Indtppd"), "injury": built("Numtpbi", "Indtpbi")}
    print(*cr.combine(fits).tariff(policies=rows).notes[:2], sep="\n")
    errors = [
        (rows[counts] - (mean := fit.price(rows)["expected_claims"])) / np.sqrt(mean)
        for counts, fit in zip(("Numtppd", "Numtpbi"), fits.values(), strict=True)
    ]
    print(
        "The correlation of the perils' Pearson residuals of counts is "
        f"{np.corrcoef(errors)[0, 1]:.3f}"
    )


def speed():
    rows = pd.read_parquet(DATA / "fr_two_perils.parquet").sample(
        1_000_000, replace=True, random_state=1
    )
    fit, rows = built("Numtppd", "Indtppd"), rows.reset_index(drop=True)
    terms = {"fixed_loading": 20, "proportional_loading": 0.2}
    limited = fit.tariff(
        date=2011, current=fit.tariff(simplify=0.05, **terms), max_policy_change=0.2, **terms
    )
    with tempfile.TemporaryDirectory() as folder:
        rows.to_parquet(path := Path(folder) / "million.parquet")
        for name, tariff in (("plain", fit.tariff()), ("loaded and limited", limited)):
            for kind, policies in (("a frame", rows), ("Parquet", path)):
                seconds = []
                for _ in range(3):
                    start = time.perf_counter()
                    tariff.price(policies)
                    seconds.append(time.perf_counter() - start)
                print(
                    f"{name}, {len(tariff.tables)} tables, from {kind}: {np.median(seconds):.2f} s"
                )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.DataWarning)
    warnings.simplefilter("ignore", cr.ConvergenceWarning)
    {"credibility": credibility, "perils": perils, "speed": speed}[sys.argv[1]](*sys.argv[2:])
