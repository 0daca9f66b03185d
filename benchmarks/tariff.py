"""How far tariffs of the Belgian and French portfolios lie from their models, and their cost.

python benchmarks/tariff.py [FOLDER]   also writes each fit, its reports and its workbook there.
"""

import sys
import time
import warnings
from pathlib import Path

from pricing_common import DATA

import credibly as cr

AGES = [22, 26, 30, 35, 45, 55, 65, 75]


def belgium():
    model = cr.PricingModel(
        "nclaims ~ coverage + fuel + use + s(ageph) + bm + s(power) + icar(postcode)",
        "amount ~ coverage + s(ageph) + claim_count(max=2) + icar(postcode)",
        exposure="expo",
        regions=DATA / "be_postcodes.geojson",
        cap_quantile=0.99,
    )
    policies = DATA / "be_mtpl97.parquet"
    return model.fit(policies, seed=1), policies, "ageph"


def france():
    model = cr.PricingModel(
        "ClaimNb ~ s(DrivAge) + bands(VehAge, [1, 5, 10, 15]) + s(BonusMalus) + log(Density) "
        "+ VehGas + iid(VehBrand) + bym2(Region)",
        "ClaimAmount ~ s(DrivAge) + BonusMalus + iid(VehBrand)",
        exposure="Exposure",
        regions=DATA / "fr_regions.geojson",
        cap=50_000,
    )
    policies = DATA / "fre_mtpl2_freq.parquet"
    claims = DATA / "fre_mtpl2_sev.parquet"
    return model.fit(policies, claims=claims, id="IDpol", seed=1), policies, "DrivAge"


def main():
    warnings.simplefilter("ignore", cr.DataWarning)
    for study in (belgium, france):
        fit, policies, age = study()
        exact = fit.price(policies, estimate="plug-in")["premium"]
        wishes = {"default": {}, "decimals": {"decimals": 2}, "bands": {"bands": {age: AGES}}}
        wishes["zones"] = {"zones": 10}
        for name, given in wishes.items():
            start = time.process_time()
            tariff = fit.tariff(estimate="plug-in", **given)
            seconds = time.process_time() - start
            measured = (tariff.price(policies)["premium"] / exact - 1).abs()
            print(
                f"{study.__name__} {name}: stated {tariff.largest_difference:.2%}, measured "
                f"{measured.max():.2%}, median {measured.median():.2%}, {seconds:.1f} s of CPU"
            )
        if len(sys.argv) > 1:
            stem = Path(sys.argv[1]) / study.__name__
            fit.save(f"{stem}.credibly")
            cr.report(fit, f"{stem}.html", tariff=tariff)
            cr.report(tariff, f"{stem}.xlsx")


if __name__ == "__main__":
    main()
