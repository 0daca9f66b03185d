"""Posteriors against PyMC. benchmarks/pricing_references.py made the files in reference/."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.pricing.helpers import assert_agrees, estimates, fit, price

LINEAR = "ageph + bm + power + agec"


def stored(case):
    return pd.read_csv(Path(__file__).parent / "reference" / f"{case}.csv", index_col="name")


def test_belgian_frequency_in_every_area(shared, references, belgium):
    factors = 'C(coverage, base="TPL") + C(fuel, base="diesel") + C(sex, base="female") + use'
    result = fit(
        belgium,
        frequency=f"nclaims ~ {factors} + fleet + {LINEAR} + icar(postcode)",
        exposure="expo",
        regions=shared / "data/be_postcodes.geojson",
        priors={"coefficients": "standardised(10)"},
        draws=1000,
    )
    reference = pd.read_csv(references / "belgium_icar_posterior.csv", index_col="name")
    assert len(reference) == len(result.summary()) == 1146 + 12
    assert_agrees(result, reference)
    assert result.converged


def test_severity_with_car_count_effects_and_a_free_shape(shared, belgium):
    result = fit(
        belgium,
        severity="amount ~ coverage + claim_count() + car(postcode)",
        counts="nclaims",
        regions=shared / "data/be_postcodes_adjacency.csv",
        dispersion="likelihood",
        draws=1500,
    )
    assert_agrees(result, stored("severity_car"))


def test_spline_groups_and_bym2_with_an_island(shared):
    result = fit(
        pd.read_parquet(shared / "data/fre_mtpl2_freq.parquet").iloc[::40],
        frequency="ClaimNb ~ s(DrivAge) + iid(VehBrand) + bym2(Region, detached=0)",
        exposure="Exposure",
        regions=shared / "data/fr_regions.geojson",
        draws=2000,
    )
    assert_agrees(result, stored("spline_iid_bym2"))


def test_a_map_of_two_components(shared):
    result = fit(
        shared / "data/scotland_lip.csv",
        frequency="observed ~ aff_pct + icar(district, detached=0)",
        exposure="expected",
        regions=shared / "data/scotland_lip_adjacency.csv",
        priors={
            "Intercept": "normal(0, 1)",
            "aff_pct": "normal(0, 0.1)",
            "precision": "gamma(2, 2)",
        },
        draws=3000,
    )
    assert_agrees(result, stored("scotland_icar"))


def test_belgian_hold_out_is_level_with_mgcv(shared, belgium):
    train, test = belgium[belgium["id"] % 5 != 0], belgium[belgium["id"] % 5 == 0]
    result = fit(
        train,
        frequency="nclaims ~ coverage + fuel + sex + use + fleet + s(ageph) + s(bm) + s(power)"
        " + s(agec) + icar(postcode)",
        exposure="expo",
        regions=shared / "data/be_postcodes_adjacency.csv",
        draws=400,
    )
    mean, n = price(result, test)["expected_claims"], test["nclaims"]
    deviance = 200 * np.mean(n * np.log(np.maximum(n, 1) / mean) - n + mean)
    assert deviance <= 53.62  # mgcv: 53.607 to 53.613; the linear GLM: 53.999


def test_the_panel_of_12000_policies(shared):
    result = fit(
        shared / "data/fre_motor_panel_12000.parquet",
        frequency='NbClaim ~ C(VehPower, base="VehPower1") + experience(IDpol)',
        exposure="Expo",
        priors={"Intercept": "normal(0, 10)", "coefficients": "normal(0, 10)"},
        draws=1000,
    )
    # PyMC with nutpie, sampling every policy's effect, at an ESS of 484 or more.
    names = [
        "experience(IDpol).sigma",
        "Intercept",
        *(f"VehPower[VehPower{k}]" for k in range(2, 9)),
    ]
    means = [1.013, -3.970, 1.672, 2.381, 2.400, 1.889, 1.548, 1.539, 0.973]
    ours = estimates(result).loc[names]
    error = ours["sd"] * np.sqrt(1 / 484 + 1 / ours["ess_bulk"])
    assert (np.abs(ours["mean"] - means) < 4 * error).all()
    assert ours["sd"].iloc[:2].to_numpy() == pytest.approx([0.019, 0.050], rel=0.12)


def assert_factors_agree(result, rows, key, prefix, reference):
    is_factor = reference.index.str.startswith("factor[")
    assert_agrees(result, reference[~is_factor])
    rows = rows.drop_duplicates(key)
    theirs = reference.loc[[f"factor[{policy}]" for policy in rows[key]]].set_index(rows.index)
    ours = price(result, rows)
    # Our means have a Monte Carlo error too, from the coefficients alone: under 1%.
    z = (ours[f"{prefix}_factor"] - theirs["mean"]) / np.hypot(
        theirs["mcse"], 0.005 * theirs["mean"]
    )
    assert z.abs().max() < 4.5 and np.sqrt(np.mean(z**2)) < 1.3
    for end in ("lower", "upper"):
        gaps = (ours[f"{prefix}_factor_{end}"] - theirs[end]) / theirs["sd"]
        # In sds, such a quantile of 4,000 draws errs by about 0.12, and ours err alike.
        assert abs(gaps.mean()) < 0.15 and gaps.std() < 0.2


@pytest.mark.parametrize("dist", ["normal", "gamma"])
def test_frequency_factors_agree_with_sampling_them(shared, dist):
    rows = pd.read_parquet(shared / "data/fre_motor_panel_12000.parquet")
    rows = rows[rows["IDpol"].isin(np.unique(rows["IDpol"])[::40])].eval("since = Year - 2003")
    result = fit(
        rows,
        frequency=f'NbClaim ~ since + experience(IDpol, dist="{dist}")',
        exposure="Expo",
        priors={"Intercept": "normal(-2, 3)", "since": "normal(0, 0.1)"},
        draws=2000,
    )
    assert_factors_agree(result, rows, "IDpol", "experience", stored(f"panel_{dist}"))


@pytest.mark.parametrize("dist", ["normal", "gamma"])
def test_severity_factors_agree_with_sampling_them(shared, dist):
    rows = pd.read_parquet(shared / "data/lgpif_policy_years.parquet")
    rows = rows.query("Freq > 0 and y > 0 and PolicyNum % 3 == 0")
    result = fit(
        rows,
        severity=f'y ~ LnCoverage + experience(PolicyNum, dist="{dist}")',
        counts="Freq",
        dispersion="likelihood",
        priors={"Intercept": "normal(9, 3)", "LnCoverage": "normal(0, 1)"},
        draws=2000,
    )
    assert_factors_agree(result, rows, "PolicyNum", "severity_experience", stored(f"sizes_{dist}"))
