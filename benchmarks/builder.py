"""`build` beside LightGBM, interpret's EBM and glum: python benchmarks/builder.py STUDY ...

    french      the published split of the French policies; every tool, timed in its own process
    portfolios  five folds of five portfolios, beside LightGBM; or name some, such as belgium
    noise       real portfolios with columns of pure noise added
    growth      more rows, and more columns
    coverage    the intervals of a built premium, on simulated policies

Every score is the mean Poisson deviance of held-out claim counts, times 100.
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pricing_common import DATA

import credibly as cr

FRENCH = "Area VehPower VehAge DrivAge BonusMalus VehBrand VehGas Density Region".split()  # noqa: SIM905


@dataclass
class Portfolio:
    """`groups` number the rows that a fold keeps together; `more` are arguments of build."""

    rows: pd.DataFrame
    counts: str
    exposure: str
    factors: list[str]
    cost: str | None = None
    groups: np.ndarray | None = None
    more: dict = field(default_factory=dict)
    only_for_peers: tuple[str, ...] = ()

    def features(self):
        columns = self.rows[[*self.factors, *self.only_for_peers]]
        return columns.astype(
            {c: "category" for c in columns if columns[c].dtype.kind not in "iuf"}
        )

    def score(self, is_test, predicted):
        return 100 * cr.evaluation.deviance(self.rows[self.counts][is_test], predicted).mean()


def france():
    rows = pd.read_parquet(DATA / "fre_mtpl2_wm.parquet")
    # A policy's rows differ only in their exposure and claims.
    groups = rows.groupby(FRENCH, observed=True).ngroup().to_numpy()
    return Portfolio(rows, "ClaimNb", "Exposure", FRENCH, groups=groups)


def belgium():
    factors = ["coverage", "ageph", "sex", "bm", "power", "agec", "fuel", "use", "fleet"]
    area = {"area": "postcode", "regions": DATA / "be_postcodes_adjacency.csv"}
    rows = pd.read_parquet(DATA / "be_mtpl97.parquet")
    return Portfolio(rows, "nclaims", "expo", factors, "amount", None, area, ("long", "lat"))


def sweden():
    rows = pd.read_parquet(DATA / "swe_motorcycle.parquet").query("duration > 0")
    factors = ["agarald", "kon", "zon", "mcklass", "fordald", "bonuskl"]
    return Portfolio(rows.reset_index(drop=True), "antskad", "duration", factors, "skadkost")


def australia():
    factors = ["veh_value", "veh_body", "veh_age", "gender", "area", "agecat"]
    rows = pd.read_parquet(DATA / "aus_motor.parquet")
    return Portfolio(rows, "numclaims", "exposure", factors, "claimcst0")


def make_and_model():
    rows, keys = (
        pd.read_parquet(DATA / "fr_make_model_policies.parquet"),
        ["id_client", "id_vehicle"],
    )
    claims = pd.read_parquet(DATA / "fr_make_model_claims.parquet").query("claim_amount > 0")
    totals = claims.groupby(keys, observed=True)["claim_amount"].agg(claims="size", cost="sum")
    factors = [c for c in rows if not c.startswith("id_") and c != "pol_insee_code"]
    rows = rows.join(totals, on=keys).fillna({"claims": 0, "cost": 0}).assign(years=1.0)
    rows["vh_age"] = rows["vh_age"].fillna(rows["vh_age"].median())  # one blank, in only one fold
    rows["department"] = "D" + rows["pol_insee_code"].astype(str).str.zfill(5).str[:2]
    groups = pd.factorize(rows["id_client"])[0]
    return Portfolio(rows, "claims", "years", [*factors, "department"], "cost", groups)


PORTFOLIOS = {one.__name__: one for one in (france, belgium, sweden, australia, make_and_model)}


def build(book, rows, **settings):
    given = {"counts": book.counts, "exposure": book.exposure, "factors": book.factors, "seed": 1}
    return cr.build(rows, **given | book.more | settings)


def by_credibly(book, is_test):
    """Like each tool, it fits, and returns a function that predicts."""
    fit = build(book, book.rows[~is_test]).fit
    assert fit.converged
    return lambda: fit.tariff().price(book.rows[is_test], unseen="base")["expected_claims"]


def by_constant(book, is_test):
    claims, years = book.rows[book.counts], book.rows[book.exposure]
    return lambda: years[is_test] * claims[~is_test].sum() / years[~is_test].sum()


def by_lightgbm(book, is_test):
    """The number of leaves and of trees by five-fold cross-validation."""
    import lightgbm

    features, claims, years = book.features(), book.rows[book.counts], book.rows[book.exposure]
    start = np.log(years * claims[~is_test].sum() / years[~is_test].sum())
    data = lightgbm.Dataset(
        features[~is_test], claims[~is_test], init_score=start[~is_test], free_raw_data=False
    )
    fold = folds_of(book, 2)[~is_test]
    folds = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(5)]
    common = {"objective": "poisson", "learning_rate": 0.05, "min_data_in_leaf": 200, "seed": 1}
    common |= {"feature_fraction": 0.8, "verbose": -1}
    tried = []
    for leaves in (4, 12, 31):
        stop = [lightgbm.early_stopping(30, verbose=False)]
        settings = common | {"num_leaves": leaves}
        losses = lightgbm.cv(settings, data, 3000, folds, callbacks=stop)["valid poisson-mean"]
        tried.append((losses[-1], len(losses), leaves))
    _, trees, leaves = min(tried)
    began = time.perf_counter()
    model = lightgbm.train(common | {"num_leaves": leaves}, data, trees)
    print(f"LightGBM's last fit alone: {time.perf_counter() - began:.1f} s", file=sys.stderr)
    return lambda: np.exp(start[is_test] + model.predict(features[is_test], raw_score=True))


def by_ebm(book, is_test):
    from interpret.glassbox import ExplainableBoostingRegressor

    features, years = book.features(), book.rows[book.exposure]
    model = ExplainableBoostingRegressor(
        objective="poisson_deviance", interactions=16, outer_bags=2
    )
    model.fit(features[~is_test], (book.rows[book.counts] / years)[~is_test], years[~is_test])
    return lambda: years[is_test] * model.predict(features[is_test])


def by_glum(book, is_test):
    """Every number in up to 30 bands of like exposure, with a ridge penalty by cross-validation."""
    from glum import GeneralizedLinearRegressorCV

    features, years = book.features(), book.rows[book.exposure]
    for column in features.select_dtypes("number"):
        edges = np.unique(features[column][~is_test].quantile(np.arange(1, 30) / 30))
        features[column] = pd.Categorical(np.searchsorted(edges, features[column]))
    model = GeneralizedLinearRegressorCV(
        family="poisson", l1_ratio=0, alphas=np.logspace(-3, -6, 7), cv=5
    )
    model.fit(features[~is_test], (book.rows[book.counts] / years)[~is_test], years[~is_test])
    return lambda: years[is_test] * model.predict(features[is_test])


TOOLS = {f.__name__[3:]: f for f in (by_constant, by_credibly, by_lightgbm, by_ebm, by_glum)}


def folds_of(book, seed):
    groups = np.arange(len(book.rows)) if book.groups is None else book.groups
    return np.random.default_rng(seed).integers(0, 5, groups.max() + 1)[groups]


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"


def in_own_process(*arguments):
    subprocess.run([sys.executable, __file__, *map(str, arguments)], check=True)


def french(*tools):
    if len(tools) != 1:
        for tool in tools or TOOLS:
            in_own_process("french", tool)
        return
    book, began = france(), time.perf_counter()
    predict = TOOLS[tools[0]](book, is_test := book.rows["test"].to_numpy())
    seconds, memory = time.perf_counter() - began, peak()
    print(f"{tools[0]}: {book.score(is_test, predict()):.3f} in {seconds:.0f} s, {memory}")


def portfolios(*names):
    for name in names or PORTFOLIOS:
        book, losses = PORTFOLIOS[name](), {}
        fold = folds_of(book, 1)
        for tool in ("constant", "lightgbm", "credibly"):
            predicted = np.zeros(len(fold))
            for k in range(5):
                predicted[fold == k] = TOOLS[tool](book, fold == k)()
            losses[tool] = 100 * cr.evaluation.deviance(book.rows[book.counts], predicted)
        gain = (losses["constant"] - losses["lightgbm"]).mean()
        lead = losses["lightgbm"] - losses["credibly"]
        error = cr.evaluation.standard_error(lead, clusters=book.groups)
        scores = ", ".join(f"{tool} {values.mean():.3f}" for tool, values in losses.items())
        print(f"{name}: {scores}; {1 + lead.mean() / gain:.1%} ({error / gain:.1%}) of its gain")


def with_noise(rows, count, seed):
    """Numbers, whole numbers, and factors of 2, 10 and 100 levels, in turn."""
    rng, size = np.random.default_rng(seed), len(rows)
    kinds = [lambda: rng.lognormal(size=size).round(2), lambda: rng.integers(0, 40, size)]
    kinds += [lambda k=k: pd.Categorical(rng.integers(0, k, size)) for k in (2, 10, 100)]
    return rows.assign(**{f"noise_{n}": kinds[n % 5]() for n in range(count)})


def noise(*names):
    for name in names or ("belgium", "sweden", "australia", "make_and_model"):
        book, kept = PORTFOLIOS[name](), []
        for seed in range(10):
            rows = with_noise(book.rows, 5, seed)
            factors = [*book.factors, *rows.columns[-5:]]
            steps = build(book, rows, factors=factors, cost=book.cost, draws=20, chains=1).steps
            is_noise = steps["term"].str.contains(r"^(?:curve|iid)\(noise")
            kept += steps["part"][is_noise & steps["kept"]].tolist()
        counts = ", ".join(f"in {part} {kept.count(part)}" for part in ("frequency", "severity"))
        print(f"{name}: of 50 columns, kept {counts}")


def growth(*size):
    if not size:
        for times, columns in ((0.1, 0), (1, 0), (10, 0), (1, 41)):
            in_own_process("growth", times, columns)
        return
    # Claims are drawn afresh from a built model, so that more rows are more evidence.
    book, rng = france(), np.random.default_rng(1)
    rates = (
        build(book, book.rows, draws=20, chains=1).fit.tariff(estimate="plug-in").price(book.rows)
    )
    chosen = rng.integers(0, len(book.rows), int(float(size[0]) * len(book.rows)))
    rows = book.rows.iloc[chosen].reset_index(drop=True)
    rows["ClaimNb"] = rng.poisson(rates["expected_claims"].to_numpy()[chosen])
    # Jittered, or ten times the rows would be no more cells for the sampler.
    rows["Density"] = (rows["Density"] * rng.lognormal(0, 0.1, len(rows))).round()
    rows, began = with_noise(rows, int(size[1]), 1), time.perf_counter()
    built = build(book, rows, factors=[*FRENCH, *rows.filter(like="noise")])
    kept = built.steps.query("kept")["term"]
    print(
        f"{len(rows):,} rows, {9 + int(size[1])} columns: {time.perf_counter() - began:.0f} s, "
        f"{peak()}, {len(kept)} terms, {kept.str.contains('noise').sum()} of noise, "
        f"converged {built.fit.converged}"
    )


def coverage():
    shares = []
    for seed in range(20):
        example = cr.example_portfolio(policies=30_000, areas=60, seed=seed)
        rows, factors = example.policies, ["cover", "fuel", "age", "bonus"]
        book = Portfolio(
            rows, "claims", "exposure", factors, more={"area": "area", "regions": example.regions}
        )
        prices = build(book, rows, cost="cost").fit.price(rows := rows.head(3000))
        shares.append(
            rows["true_premium"].between(prices["premium_lower"], prices["premium_upper"]).mean()
        )
    error = np.std(shares, ddof=1) / len(shares) ** 0.5
    print(f"95% intervals hold {np.mean(shares):.1%} ({error:.1%}) of true premiums")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {one.__name__: one for one in (french, portfolios, noise, growth, coverage)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("which", nargs="*")
    arguments = parser.parse_args()
    studies[arguments.study](*arguments.which)
