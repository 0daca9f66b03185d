"""Books of simulated claims, each reported, reserved and paid on its own.

Nothing here follows the default method's model: it is a test of it, and nothing is learnt from it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import credibly as cr

YEARS = 10


@dataclass(frozen=True)
class Scenario:
    claims: int = 1000  # a year
    sigma: float = 1.3  # of the lognormal size
    speed: float = 0.0  # yearly growth in the rate of settlement, from the fifth year to the tenth
    inflation: float = 0.0  # on top of 3% a year, from the seventh year on
    strengthening: float = 0.0  # of all case reserves, in the last two years
    case: str = "informed"  # or "noise", which says nothing of the claims


SCENARIOS = {
    "steady": Scenario(),
    "large": Scenario(claims=8000, sigma=1.0),
    "faster": Scenario(speed=0.05),
    "slower": Scenario(speed=-0.05),
    "inflation": Scenario(inflation=0.04),
    "strengthened": Scenario(strengthening=0.4),
    "weakened": Scenario(strengthening=-0.25),
    "uninformative": Scenario(case="noise"),
}


def claims_book(scenario, rng):
    """Squares of cumulative paid and of case reserves, and the premium."""
    volume = 1.04 ** np.arange(YEARS)
    frequency = np.exp(0.04 * rng.standard_normal(YEARS).cumsum())
    origin = np.repeat(np.arange(YEARS), rng.poisson(scenario.claims * volume * frequency))
    count, normal = len(origin), rng.standard_normal(len(origin))
    size = np.exp(scenario.sigma * normal)
    reported = origin + rng.random(count) + rng.exponential(0.4, count)
    # Claims run on a clock of their own, which the speed of settlement stretches.
    times = np.linspace(0, 200, 2001)
    clock = 0.1 * np.cumsum((1 + scenario.speed) ** np.clip(times - 5, 0, 5))
    lasting = rng.gamma(2, 0.65 * np.exp(0.25 * normal))
    start = np.interp(reported, times, clock)
    when = [np.interp(start + share * lasting, clock, times) for share in (rng.random(count), 1)]

    def prices(time):
        return 1.03**time * (1 + scenario.inflation) ** np.maximum(time - 7, 0)

    ends = origin[:, None] + np.arange(1, YEARS + 1)
    made = [time[:, None] <= ends for time in when]
    paid = sum(
        (share * size * prices(time))[:, None] * done
        for share, time, done in zip((0.3, 0.7), when, made, strict=True)
    )
    # A handler's estimate starts far off, and closes in as the claim nears settlement.
    doubt = 0.8 * np.clip((when[1][:, None] - ends) / (when[1] - reported)[:, None], 0, 1)
    guess = size[:, None] * np.exp(doubt * rng.standard_normal(count)[:, None] - doubt**2)
    unpaid = (1 - 0.3 * made[0] - 0.7 * made[1]) * (reported[:, None] <= ends)
    adequacy = 1 + scenario.strengthening * np.clip(ends - (YEARS - 2), 0, 2) / 2
    squares = np.zeros((2, YEARS, YEARS))
    np.add.at(squares[0], origin, paid)
    np.add.at(squares[1], origin, guess * unpaid * prices(ends) * adequacy)
    if scenario.case == "noise":
        squares[1] = squares[1].mean(axis=0) * rng.lognormal(0, 0.7, (YEARS, YEARS))
    return *squares, scenario.claims * volume * 1.03 ** np.arange(YEARS)


def triangle_of(paid, case=None, premium=None, **options):
    reported = None if case is None else paid + case
    return cr.read_triangle(paid, reported=reported, premium=premium, cumulative=True, **options)


def lumpy_book(draw_sizes, rng, quarters=32, payments=40):
    """A quarterly triangle as a long table, and its true mean reserve for sizes of mean one."""
    shares = np.diff(-np.expm1(-((np.arange(quarters + 1) / 8) ** 1.2)))
    expected = np.tile(payments * shares, (quarters, 1))
    counts = rng.poisson(expected).ravel()
    cells = np.repeat(np.arange(counts.size), counts)
    paid = np.bincount(cells, draw_sizes(len(cells)), counts.size).reshape(expected.shape).cumsum(1)
    known = np.add.outer(range(quarters), range(quarters)) < quarters
    rows, columns = np.nonzero(known)
    origins = [f"{2016 + row // 4}Q{row % 4 + 1}" for row in rows]
    table = pd.DataFrame({"origin": origins, "lag": columns + 1, "paid": paid[known]})
    return table, expected[~known].sum()
