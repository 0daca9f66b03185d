"""Times reserving on one core, with any compilation done beforehand.

python benchmarks/reserving_default_speed.py [small] [quarterly] [40] [120]

It uses public names only, so PYTHONPATH can point it at an earlier release for comparison.
"""

import resource
import sys
import time
import warnings

from reserving_data import DATA, PAPER, schedule_p

import credibly as cr

CLAIMS = {"origin": "AccidentDate", "development": "PaymentDate", "value": "Paid"}


def long_table(name, development="development_lag", value="cumulative", **options):
    columns = {"origin": "accident_year", "development": development, "value": value}
    return cr.read_triangle(DATA / f"{name}.csv", cumulative=True, **columns, **options)


def cases(size):
    has_reported = hasattr(cr.Triangle, "reported")
    if size == "small":
        found = {name: long_table(name) for name in ("raa", "genins")}
        found |= schedule_p(PAPER, valuation=1997).items()
        if has_reported:
            columns = {"value": "paid", "reported": "incurred", "cumulative": True}
            found["usaa, both"] = cr.read_triangle(DATA / "usaa.csv", **columns)
        return found
    if size == "quarterly":
        return {"quarterly": long_table("quarterly", "development_quarter", "cum_paid")}
    grain = {"40": "quarter", "120": "month"}[size]
    found = {"prism": cr.read_triangle(DATA / "prism_claims.parquet", grain=grain, **CLAIMS)}
    if has_reported:
        paid = found["prism"].to_frame()
        # The claims have no case reserves, so these are made up: two thirds of what is unpaid.
        unpaid = cr.reserve(found["prism"], method="mack", draws=100).completed()
        case = ((unpaid.iloc[:, [-1]].to_numpy() - unpaid) * 2 / 3).where(paid.notna())
        found["prism, both"] = cr.read_triangle(paid, case=case.round(-4), cumulative=True)
    return found


def timed(triangle, **options):
    began = time.perf_counter()
    result = cr.reserve(triangle, seed=1, **options)
    return result.summary().iloc[-1], time.perf_counter() - began, result.converged


def main():
    warnings.simplefilter("ignore")  # the table says whether each fit converged
    cr.reserve(long_table("raa"), draws=100, seed=1)
    for size in sys.argv[1:] or ["small", "quarterly", "40", "120"]:
        for name, triangle in cases(size).items():
            total, seconds, converged = timed(triangle)
            mack, classical, _ = timed(triangle, method="mack")
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            print(
                f"{name} {triangle.values.shape}: {seconds:.2f} s, converged {converged}, peak "
                f"{peak:.2f} GB; reserve {total['mean']:,.0f} (sd {total['sd']:,.0f}); Mack "
                f"{classical:.2f} s, {mack['mean']:,.0f} ({mack['sd']:,.0f})",
                flush=True,
            )


if __name__ == "__main__":
    main()
