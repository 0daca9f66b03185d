"""A simulated motor portfolio on a generated map, with the truth behind it."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from credibly.io.maps.regions import Regions
from credibly.io.output.paths import atomic_output

# The formulas that suit it, which the benchmarks fit.
FREQUENCY = "claims ~ cover + fuel + s(age) + bonus + icar(area)"
SEVERITY = "cost ~ cover + claim_count(max=2) + icar(area)"

_TRUTH = {
    ("frequency", "cover[comprehensive]"): -0.15,
    ("frequency", "cover[fire and theft]"): -0.10,
    ("frequency", "fuel[diesel]"): 0.20,
    ("frequency", "bonus"): -0.05,
    ("severity", "cover[comprehensive]"): 0.30,
    ("severity", "cover[fire and theft]"): 0.10,
    ("severity", "claim_count()[2+]"): -0.20,
    ("severity", "shape"): 1.5,
}


@dataclass(frozen=True)
class Example:
    """`policies` also has each row's `true_premium`; `truth` is indexed by part and name."""

    policies: pd.DataFrame
    regions: Regions
    truth: pd.Series


def example_portfolio(*, policies: int = 50_000, areas: int = 150, seed: int = 1) -> Example:
    """Simulate a year of motor policies with an age curve and smooth regional risk.

    The result has the `policies`, their map `regions`, and the `truth` behind them.

    Args:
        policies: how many policies to make.
        areas: how many areas the map has.
        seed: the same seed gives the same portfolio.
    """
    rng = np.random.default_rng(seed)
    regions, centres = generate_map(areas, rng)
    population = rng.lognormal(0, 1, areas)
    area = rng.choice(areas, policies, p=population / population.sum())
    frame = pd.DataFrame(
        {
            "policy": np.arange(1, policies + 1),
            "area": np.array(regions.names)[area],
            "cover": rng.choice(
                ["liability", "fire and theft", "comprehensive"], policies, p=[0.5, 0.3, 0.2]
            ),
            "fuel": rng.choice(["petrol", "diesel"], policies, p=[0.65, 0.35]),
            "age": 18 + np.rint(67 * rng.beta(2, 2.6, policies)).astype(int),
            "bonus": rng.integers(0, 11, policies),
            "exposure": np.minimum(1, rng.integers(30, 1100, policies) / 365).round(4),
        }
    )

    def effect(part: str, column: str) -> np.ndarray:
        codes, levels = pd.factorize(frame[column])
        return np.array([_TRUTH.get((part, f"{column}[{v}]"), 0.0) for v in levels])[codes]

    age = frame["age"].to_numpy()
    age_curve = 0.9 * np.exp(-(age - 18) / 8) + 0.3 * np.exp((age - 85) / 8)
    log_rate = -1.9 + age_curve + _TRUTH["frequency", "bonus"] * frame["bonus"].to_numpy()
    log_rate += effect("frequency", "cover") + effect("frequency", "fuel")
    mean = frame["exposure"].to_numpy() * np.exp(log_rate + _surface(centres, 0.3, rng)[area])
    size = 1500 * np.exp(effect("severity", "cover") + _surface(centres, 0.12, rng)[area])
    repeat, shape = np.exp(_TRUTH["severity", "claim_count()[2+]"]), _TRUTH["severity", "shape"]
    frame["claims"] = claims = rng.poisson(mean)
    costs = rng.gamma(claims * shape, size * np.where(claims > 1, repeat, 1) / shape)
    frame["cost"] = np.where(claims > 0, np.maximum(costs.round(2), 0.01), 0.0)
    frame["true_premium"] = mean * size * (np.exp(-mean) + repeat * -np.expm1(-mean))
    return Example(frame, regions, pd.Series(_TRUTH).rename_axis(["part", "name"]))


def generate_map(areas: int, rng: np.random.Generator) -> tuple[Regions, np.ndarray]:
    """The cells around random towns in an oval country, and where those towns are."""
    turn = np.arange(areas) * np.pi * (3 - np.sqrt(5))
    towns = np.sqrt((np.arange(areas) + 0.5) / areas) * np.array([np.cos(turn), np.sin(turn)])
    towns = (towns.T + rng.uniform(-0.6, 0.6, (areas, 2)) / np.sqrt(areas)) * [130, 100]
    points = shapely.multipoints(towns)
    coast = shapely.buffer(shapely.convex_hull(points), 80 / np.sqrt(areas))
    cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=coast, ordered=True))
    shapes = shapely.intersection(cells, coast)
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", distance=1e-6).T
    names = [f"A{number:0{len(str(areas))}}" for number in range(1, areas + 1)]
    return Regions(names, pairs[pairs[:, 0] < pairs[:, 1]], shapes), towns


def write_map(regions: Regions, path: Path) -> None:
    """As GeoJSON, with the generated kilometres laid out as degrees of open sea."""
    assert regions.shapes is not None
    shapes = shapely.transform(regions.shapes, lambda points: (points / 111 - [25, 0]).round(4))
    features = [
        {"type": "Feature", "properties": {"area": name}, "geometry": json.loads(geometry)}
        for name, geometry in zip(regions.names, shapely.to_geojson(shapes), strict=True)
    ]
    with atomic_output(path) as temporary:
        temporary.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def _surface(centres: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    """A smooth random surface: a sum of waves."""
    waves = np.cos(centres @ rng.normal(0, 1 / 45, (2, 24)) + rng.uniform(0, 2 * np.pi, 24))
    surface = waves.sum(axis=1)
    return sd * (surface - surface.mean()) / surface.std()
