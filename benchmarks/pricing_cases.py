"""The models of the speed benchmark, each described once for credibly and its peers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pricing_common import DATA


@dataclass
class Case:
    """`latent` pairs a kind of term with its column. Costs make it a severity model."""

    rows: pd.DataFrame
    counts: str
    fixed: list[str]
    latent: list[tuple[str, str]]
    exposure: str | None = None
    costs: str | None = None
    adjacency: str | None = None

    @property
    def formula(self):
        terms = [*self.fixed, *(f"{kind}({column})" for kind, column in self.latent)]
        return f"{self.costs or self.counts} ~ {' + '.join(terms)}"

    def merged(self):
        """With the rows of equal design added up, which leaves a Poisson likelihood unchanged."""
        keys = [*self.fixed, *(column for _, column in self.latent)]
        rows = self.rows.groupby(keys, observed=True, as_index=False)[[self.counts, self.exposure]]
        return Case(**vars(self) | {"rows": rows.sum()})


def _belgium():
    return pd.read_parquet(DATA / "be_mtpl97.parquet")


_FACTORS, _NUMBERS = ["coverage", "fuel", "sex", "use", "fleet"], ["ageph", "bm", "power", "agec"]


def belgium_icar():
    latent = [("icar", "postcode")]
    return Case(_belgium(), "nclaims", _FACTORS + _NUMBERS, latent, "expo", None, "be_postcodes")


def four_splines():
    latent = [*(("s", column) for column in _NUMBERS), ("bym2", "postcode")]
    return Case(_belgium(), "nclaims", _FACTORS, latent, "expo", None, "be_postcodes")


def severity():
    rows, fixed = _belgium().query("nclaims > 0"), ["coverage", "fuel", "ageph", "bm"]
    return Case(rows, "nclaims", fixed, [("icar", "postcode")], None, "amount", "be_postcodes")


def french_mtpl():
    rows = pd.read_parquet(DATA / "fre_mtpl2_freq.parquet").eval("density = log(Density)")
    latent = [("s", "DrivAge"), ("s", "VehAge"), ("s", "BonusMalus"), ("iid", "Region")]
    return Case(rows, "ClaimNb", ["VehBrand", "VehGas", "VehPower", "density"], latent, "Exposure")


def french_glm():
    numbers = ["VehPower", "VehAge", "DrivAge", "BonusMalus", "density"]
    fixed = ["Area", "VehBrand", "VehGas", "Region", *numbers]
    return Case(french_mtpl().rows, "ClaimNb", fixed, [], "Exposure")


def few_claims():
    """About 140 claims among 20,000 policies in Norway's 19 counties."""
    rng = np.random.default_rng(1)
    counties = np.unique(pd.read_csv(DATA / "no_counties_2017_adjacency.csv"))
    shares = rng.dirichlet(np.full(19, 1.5))
    rows = pd.DataFrame({"county": rng.choice(counties, 20_000, p=shares), "years": 1.0})
    rows["sex"], rows["age"] = rng.choice(["f", "m"], 20_000), rng.integers(18, 80, 20_000)
    rows["n"] = rng.poisson(
        0.0065 * np.exp(0.5 * np.sin(rows["county"] / 3) - (rows["age"] - 45) / 80)
    )
    return Case(rows, "n", ["sex", "age"], [("icar", "county")], "years", None, "no_counties_2017")


def crossed():
    """500 brokers by 500 trades, both with a standard deviation of 1: the factor fills in."""
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.integers(0, 500, (50_000, 2)), columns=["broker", "trade"])
    effects = rng.normal(size=(2, 500))
    rows["x"], rows["years"] = rng.normal(size=50_000).round(1), 1.0
    rows["n"] = rng.poisson(np.exp(-2 + effects[0, rows["broker"]] + effects[1, rows["trade"]]))
    return Case(rows, "n", ["x"], [("iid", "broker"), ("iid", "trade")], "years")


def panel_12000():
    rows = pd.read_parquet(DATA / "fre_motor_panel_12000.parquet")
    return Case(rows, "NbClaim", ["VehPower"], [("experience", "IDpol")], "Expo")


def panel_full():
    rows = pd.read_parquet(DATA / "fre_motor_panel_9907.parquet").query("Year <= 2006")
    return Case(
        rows, "NbClaim", ["Usage", "VehType", "VehPower"], [("experience", "IDpol")], "Expo"
    )


CASES = {
    build.__name__.replace("_", "-"): build
    for build in (
        belgium_icar,
        panel_12000,
        panel_full,
        four_splines,
        severity,
        french_mtpl,
        french_glm,
        few_claims,
        crossed,
    )
}
