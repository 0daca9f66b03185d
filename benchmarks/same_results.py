"""Checks that a refactoring changed nothing: python benchmarks/same_results.py REVISION

The same seeded work runs under that commit and under the working tree, through public names only.
Every file that the two runs write must be equal, byte for byte: the public names, model files,
draws, premiums, tariffs, reports and messages. Each run compiles its own kernels at first.
"""

import argparse
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PLAIN = {"frequency": "claims ~ cover + fuel + age", "severity": "cost ~ cover"}
MODELS = {
    "spatial": {
        "frequency": "claims ~ cover + s(age) + icar(area)",
        "severity": "cost ~ cover + claim_count() + car(area)",
    },
    "bym2": {"frequency": "claims ~ cover * fuel + poly(age, 2) + bym2(area)"},
    "groups": {
        "frequency": "claims ~ bands(age, [30, 50]) + iid(area)",
        "severity": "cost ~ iid(area)",
        "family": "negative-binomial",
        "cap": "auto",
    },
    "experience": {"frequency": "claims ~ cover + experience(holder)", "severity": "cost ~ fuel"},
    "gamma-effects": {"frequency": 'claims ~ experience(holder, dist="gamma")'},
    "tight-intercept": {
        "frequency": "claims ~ iid(area)",
        "priors": {"Intercept": "normal(0, 0.5)"},
    },
    "tweedie": {"pure_premium": "cost ~ cover + s(age)", "cap_quantile": 0.99},
    "quasi": PLAIN | {"family": "quasi-poisson", "dispersion": "likelihood"},
    "ml": PLAIN | {"method": "ml"},
    "credibility": {"frequency": "claims ~ cover + iid(area)", "method": "credibility"},
    "mcem": {"frequency": "claims ~ cover + iid(area)", "method": "mcem"},
}
RESERVING = [
    "gp",
    "mack",
    "chain-ladder",
    "bf",
    "warped-gp",
    "growth-curve",
    "csr",
]


def keep(name, *results):
    """Frames and arrays with every digit; anything else as it prints, and as JSON if it can."""
    with Path(f"{name}.txt").open("a", encoding="utf-8") as file:
        for result in results:
            if hasattr(result, "iloc"):
                print(result.to_csv(), file=file)
            elif hasattr(result, "tolist"):
                print(result.tolist(), file=file)
            else:
                print(result, getattr(result, "_repr_html_", str)(), file=file)
                print(json.dumps(getattr(result, "to_dict", dict)(), default=str), file=file)


def pricing(cr):
    example = cr.example_portfolio(policies=6000, areas=20)
    policies = example.policies.assign(holder=lambda rows: rows.index // 3)
    policies.to_csv("policies.csv", index=False)
    fits, few = {}, policies.head(200)
    for name, settings in MODELS.items():
        is_spatial = name in ("spatial", "bym2")
        regions = example.regions if is_spatial else None
        model = cr.PricingModel(**settings, exposure="exposure", regions=regions)
        model.fit("policies.csv", seed=1, draws=500).save(f"{name}.credibly")
        fits[name] = fit = cr.load(f"{name}.credibly")
        fit.save(f"{name}-bare.credibly", policies=False)
        tariff, simulation = fit.tariff(decimals=3), fit.simulate(few, by="cover", seed=1)
        keep(name, model, fit, fit.summary(), fit.price(few), fit.price(few, estimate="plug-in"))
        keep(name, tariff, tariff.price(few), simulation, simulation.total_draws)
    fit, older = fits["spatial"], fits["experience"]
    updated = cr.PricingModel(older.model.frequency, exposure="exposure", prior_fit=older)
    updated.fit(policies.tail(3000), seed=1).save("updated.credibly")
    keep("experience", older.experience_table(), older.price(few, history=policies.head(900)))
    pair = {name: fits[name] for name in ("spatial", "ml", "experience")}
    results = {
        "fit": fit,
        "tariff": fit.tariff(zones=3, total=1e6),
        "layer": fits["groups"].simulate(few, seed=1, deductible=100, retention=2000),
        "comparison": cr.compare(pair, "policies.csv", seed=1),
        "folds": cr.cross_validate({"ml": fits["ml"].model}, "policies.csv", folds=2, seed=1),
        "impact": cr.impact(fits["ml"], fit, "policies.csv", by="cover"),
    }
    results["tariff"].to_csv("tariff")
    return results


def reserving(cr):
    triangle = cr.read_triangle("credibly-demo/triangle.csv", cumulative=True, premium=[1e5] * 10)
    results = {}
    for method in RESERVING:
        results[method] = result = cr.reserve(triangle, method=method, seed=1, draws=1000)
        keep(method, result.origin_draws, result.cash_flows(discount=0.03), result.residuals())
    both = {"a": triangle, "b": triangle}
    return results | {
        "tail": cr.reserve(triangle, method="mack", tail=1.05, seed=1),
        "many": cr.reserve_many(both, method="mack", seed=1, workers=1),
        "backtest": cr.backtest(triangle, methods=["mack"], holdout=2, seed=1, workers=1),
    }


def work():
    import credibly as cr

    demo = subprocess.run([sys.executable, "-m", "credibly", "demo"], capture_output=True)
    assert demo.returncode == 0, demo.stderr
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for name, result in (pricing(cr) | reserving(cr)).items():
            keep(name, result)
            cr.report(result, f"{name}.html")
            if name in ("tariff", "impact", "gp", "many", "backtest"):
                cr.report(result, f"{name}.xlsx")
    ours = (w for w in told if w.category in (cr.DataWarning, cr.ConvergenceWarning))
    keep("warnings", *(f"{Path(w.filename).name}: {w.message}" for w in ours))


def run(checkout, folder):
    """The contents of every file that the work writes, less the time at which it was written."""
    folder.mkdir()
    environment = os.environ | {"PYTHONPATH": f"{checkout / 'src'}{os.pathsep}{checkout}"}
    names = "from tests.test_public_api import surface; print(*surface(), sep='\\n')"
    with (folder / "public-names.txt").open("w") as file:
        for command, output in (["-c", names], file), ([__file__, "--work"], None):
            subprocess.run(
                [sys.executable, *command], cwd=folder, env=environment, stdout=output, check=True
            )
    contents = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name = str(path.relative_to(folder))
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as book:
                parts = [part for part in book.namelist() if not part.startswith("docProps")]
                data = b"".join(map(book.read, parts))
        else:
            data = path.read_bytes()
        is_dated = path.suffix in (".html", ".xlsx")
        contents[name] = re.sub(rb"\d{4}-\d\d-\d\d[ T]\d\d:\d\d", b"", data) if is_dated else data
    return contents


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave both runs' files")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (arguments.keep or Path(temporary)).resolve()
        earlier = folder / arguments.revision
        if not earlier.exists():
            archive = subprocess.check_output(["git", "archive", arguments.revision], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(earlier, filter="data")
        # Files record the release that wrote them, which is no difference of result.
        shutil.copy(ROOT / "src/credibly/_version.py", earlier / "src/credibly")
        for name in ("before", "after"):
            shutil.rmtree(folder / name, ignore_errors=True)
        before, after = run(earlier, folder / "before"), run(ROOT, folder / "after")
    differing = sorted(name for name in before | after if before.get(name) != after.get(name))
    print(f"{len(differing)} of {len(before | after)} files differ", *differing, sep="\n")
    return bool(differing)


if __name__ == "__main__":
    sys.exit(work() if sys.argv[1:] == ["--work"] else main())
