"""Times the default reserving method on one core, with compilation done beforehand.

python benchmarks/reserving_default_speed.py [small] [quarterly] [40] [120]
"""

import resource
import sys
import time
import warnings

from reserving_data import DATA, PAPER, schedule_p

import credibly as cr
from credibly.facade import record_of
from credibly.inference.mcmc.diagnostics import ess_bulk

CLAIMS = {"origin": "AccidentDate", "development": "PaymentDate", "value": "Paid"}


def long_table(name, development="development_lag", value="cumulative"):
    columns = {"origin": "accident_year", "development": development, "value": value}
    return cr.read_triangle(DATA / f"{name}.csv", cumulative=True, **columns)


def cases(size):
    if size == "small":
        paper = schedule_p(PAPER, valuation=1997)
        return {name: long_table(name) for name in ("raa", "genins")} | dict(paper.items())
    if size == "quarterly":
        return {"quarterly": long_table("quarterly", "development_quarter", "cum_paid")}
    grain = {"40": "quarter", "120": "month"}[size]
    return {"prism": cr.read_triangle(DATA / "prism_claims.parquet", grain=grain, **CLAIMS)}


def main():
    warnings.simplefilter("ignore")  # the table says whether each fit converged
    cr.reserve(long_table("raa"), draws=100, seed=1)
    for size in sys.argv[1:] or ["small", "quarterly", "40", "120"]:
        for name, triangle in cases(size).items():
            began, cpu_began = time.perf_counter(), time.process_time()
            result = cr.reserve(triangle, seed=1)
            seconds, cpu = time.perf_counter() - began, time.process_time() - cpu_began
            total, chains = result.total_draws, record_of(result).projection.chains
            mack = cr.reserve(triangle, method="mack", draws=100, seed=1).summary().iloc[-1]
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            print(
                f"{name} {triangle.values.shape}: {seconds:.1f} s ({cpu:.1f} s CPU), ESS of the "
                f"reserve {ess_bulk(total.reshape(chains, -1)):.0f}, least "
                f"{result.parameters()['ess_bulk'].min():.0f}, converged {result.converged}, peak "
                f"{peak:.2f} GB; reserve {total.mean():,.0f} (sd {total.std():,.0f}), Mack "
                f"{mack['mean']:,.0f} ({mack['sd']:,.0f})",
                flush=True,
            )


if __name__ == "__main__":
    main()
