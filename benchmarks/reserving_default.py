"""Tests the default reserving method, as it ships, against Mack's on paid amounts.

meyers   Meyers' 200, which it was learnt on; reserving_learn.py --folds has the fair figures
unseen   the Schedule P books and published triangles that played no part in any choice
world    other countries' triangles, with their latest diagonals hidden
claims   simulated claims with changing speed, inflation and adequacy of case reserves
lumpy    the mean on simulated payments of several tails, by quarter and by year
grain    real and given triangles, by quarter and by year
tail     Schedule P cut short, with the tail set against what followed
year     the one-year risk on Meyers' 200, against reserving again a year later
origins  the coverage of single origins' intervals on Meyers' 200
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from reserving_claims import SCENARIOS, claims_book, lumpy_book, triangle_of
from reserving_data import DATA, UPPER, learning_keys, meyers_keys, squares

import credibly as cr
from credibly.facade import record_of
from credibly.reserving.results.capital import one_year_losses


def show(title, both, options, **settings):
    """`both` maps keys to (paid, case reserves or None, premium)."""
    scores = []
    for name, chosen in [
        ("paid", {key: (paid, None, premium) for key, (paid, _, premium) in both.items()}),
        ("both", {key: book for key, book in both.items() if book[1] is not None}),
    ]:
        triangles = {key: triangle_of(*book, lag_unit="year") for key, book in chosen.items()}
        run = {"draws": options.draws, "seed": 1, "workers": options.workers}
        table = cr.backtest(triangles, **run, **settings).summary().set_index("method")
        ours, macks = table.loc["gp"], table.loc["mack"]
        scores.append(
            f"  {name} {ours.triangles:3.0f}: CRPS ratio {ours.crps_ratio:.3f}, MAPE "
            f"{ours.mape:.4f} "
            f"({macks.mape:.4f}), coverage {ours.coverage:.3f} ({macks.coverage:.3f}), "
            f"KS {ours.ks:.3f} ({macks.ks:.3f})"
        )
    print(f"{title} (Mack's in brackets)", *scores, sep="\n", flush=True)


def arrays(table, origin, lag, paid, reported=None):
    rows = table.assign(row=pd.factorize(table[origin])[0]).set_index(["row", lag])
    values = rows[paid].unstack().to_numpy(float)
    if reported is None or rows[reported].isna().all():
        return values, None, None
    return values, rows[reported].unstack().to_numpy(float) - values, None


def meyers(options):
    every = squares()
    show("Meyers' 200", {key: every[key] for key in meyers_keys()}, options)
    show("The same without premium", {k: (*every[k][:2], None) for k in meyers_keys()}, options)


def unseen(options):
    # The rules for young and sparse books were chosen on those with even company codes.
    seen = set(learning_keys())
    books = {key: book for key, book in squares().items() if key not in seen and key[1] % 2}
    show("Young, sparse and closed Schedule P books", books, options)
    tables = {
        name: pd.read_csv(DATA / f"{name}.csv") for name in ("mcl", "usaa", "mw2008", "mw2014")
    }
    books = {
        name: arrays(table, "origin", "development", *table.columns[2:])
        for name, table in tables.items()
    }
    for line, table in pd.read_csv(DATA / "liab.csv").groupby("line"):
        books[line] = arrays(table, "origin", "development", table.columns[-1])
    show("Published triangles, two diagonals hidden", books, options, holdout=2)


def world(options):
    books = {}
    for name, table in pd.read_parquet(DATA / "world_triangles.parquet").groupby("name"):
        books[name] = arrays(table, "origin", "lag", "paid", "incurred")
        if name.startswith("GFCIB"):
            yearly = cr.read_triangle(table, value="paid", cumulative=True, grain="year")
            books[name] = yearly.values, None, None
    for hidden in (1, 2, 3, 4):
        show(f"World triangles, {hidden} diagonals hidden", books, options, holdout=hidden)


def claims(options):
    rng, every = np.random.default_rng(options.seed), {}
    for name, scenario in SCENARIOS.items():
        books = {(name, n): claims_book(scenario, rng) for n in range(options.books)}
        show(name, books, options)
        every |= books
    show("All scenarios", every, options)


def by_grain(table, method="gp"):
    triangles = (
        cr.read_triangle(table, value="paid", cumulative=True, grain=grain)
        for grain in ("quarter", "year")
    )
    return [cr.reserve(t, method=method, draws=100, seed=1).total_draws.mean() for t in triangles]


def lumpy(options):
    rng = np.random.default_rng(options.seed)
    tails = {
        "exponential": lambda count: rng.exponential(1, count),
        "lognormal, sigma 1.8": lambda count: rng.lognormal(-(1.8**2) / 2, 1.8, count),
        "Pareto, shape 1.8": lambda count: 0.8 * rng.pareto(1.8, count),
    }
    for name, sizes in tails.items():
        books = [lumpy_book(sizes, rng) for _ in range(options.books)]
        ratios = pd.DataFrame(
            [np.r_[by_grain(table), by_grain(table, "mack")] / truth for table, truth in books],
            columns=["by quarter", "by year", "chain ladder by quarter", "by year"],
        )
        means = zip(ratios.columns, ratios.mean(), ratios.sem(), strict=True)
        gap = (ratios.iloc[:, 0] / ratios.iloc[:, 1] - 1).abs().median()
        listing = ", ".join(f"{label} {mean:.3f} ({error:.3f})" for label, mean, error in means)
        print(f"{name}: mean over truth {listing}; the grains differ by {gap:.1%}", flush=True)


def grain(options):
    table = pd.read_parquet(DATA / "world_triangles.parquet")
    tables = dict(list(table[table["name"].str.startswith("GFCIB")].groupby("name")))
    tables["lumpy_quarterly"] = pd.read_csv(DATA.parent / "cases" / "lumpy_quarterly.csv")
    for name, table in tables.items():
        figures = (*by_grain(table), *by_grain(table, "chain-ladder"))
        print(
            name,
            "by quarter {:,.0f}, by year {:,.0f}; chain ladder {:,.0f}, {:,.0f}".format(*figures),
        )


def tail(options):
    """What followed is taken as the amount reported at ten years, less that paid at the cut."""
    every = squares()
    for ages in (5, 7):
        rows = []
        for key in meyers_keys():
            paid, case, premium = every[key]
            cut = [np.where(UPPER, square, np.nan)[:, :ages] for square in (paid, case)]
            actual, row = (paid + case)[:, -1].sum() - paid[:, ages - 1].sum(), []
            for triangle in triangle_of(cut[0], None, premium), triangle_of(*cut, premium):
                try:
                    result = cr.reserve(triangle, tail="fitted", draws=400, seed=1)
                except cr.InputError:
                    break
                ends = result.cell_draws()[:, :, -1].sum(axis=1)
                draws = result.total_draws + result.summary()["latest"].iloc[-1] - ends
                lower, upper = np.quantile(draws, [0.05, 0.95])
                row += [abs(draws.mean() - actual) / ends.mean(), lower <= actual <= upper]
            rows += [row] * (len(row) == 4)
        means = np.mean(rows, axis=0)
        print(
            f"Cut at {ages} years, {len(rows)} books. Mean error as a share of losses, and "
            "coverage: "
            "from the decay {:.3f}, {:.2f}; with case reserves {:.3f}, {:.2f}".format(*means)
        )


def cut_books(ago=0):
    """Meyers' 200 at the end of 1997, or so many years before."""
    known, every = np.add.outer(range(10), range(10)) < 10 - ago, squares()
    for key in meyers_keys():
        paid, case, premium = every[key]
        paid, case = (np.where(known, square, np.nan) for square in (paid, case))
        yield triangle_of(paid, None, premium), triangle_of(paid, case, premium), every[key][0]


def year(options):
    runs, rows = {"mack": (0, "mack"), "gp, paid": (0, "gp"), "gp, both": (1, "gp")}, []
    for now, later in zip(cut_books(), cut_books(-1), strict=True):
        for name, (which, method) in runs.items():
            first, second = (
                cr.reserve(books[which], method=method, draws=100, seed=1) for books in (now, later)
            )
            rise = (second.summary()["ultimate"] - first.summary()["ultimate"]).iloc[-1]
            rows.append([name, (one_year_losses(record_of(first), 2000)[-1] < rise).mean()])
    for name, found in pd.DataFrame(rows).groupby(0)[1]:
        print(
            f"{name}: coverage {found.between(0.05, 0.95).mean():.3f}, KS "
            f"{cr.evaluation.uniform_distance(found.to_numpy()):.3f}, above 95% "
            f"{(found > 0.95).sum()}, above 99.5% {(found > 0.995).sum()} of {len(found)}"
        )


def origins(options):
    held = []
    for *triangles, paid in cut_books():
        tables = (
            cr.reserve(one, draws=options.draws, seed=1).summary(level=0.9) for one in triangles
        )
        held.append(
            [
                (paid[1:, -1] - t["latest"][1:-1]).between(t["lower"][1:-1], t["upper"][1:-1])
                for t in tables
            ]
        )
    for name, shares in zip(("paid", "both"), np.mean(held, axis=0), strict=True):
        print(
            f"{name}: coverage {shares.mean():.3f}; from the oldest open origin {shares.round(2)}"
        )


def main():
    every = meyers, unseen, world, claims, lumpy, grain, tail, year, origins
    studies = {study.__name__: study for study in every}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--books", type=int, default=50, help="for each simulated scenario")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1, help="of the simulated books")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):  # the counts show how many were answered
        for name in options.studies:
            studies[name](options)


if __name__ == "__main__":
    main()
