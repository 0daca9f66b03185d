"""Makes the README's pictures from the demo: `python docs/images/make.py`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import credibly as cr
from credibly.reserving.data.examples import workers_compensation


def save(figure, name):
    figure.savefig(Path(__file__).with_name(name), dpi=110)


def main():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "credibly", "demo", "--out", folder], check=True)
        fit = cr.load(Path(folder) / "motor.credibly")
    save(cr.plots.regional_effect(fit), "map.png")
    reserve = cr.reserve(workers_compensation(), tail="fitted", seed=1)
    save(cr.plots.development(reserve, origins=[1993, 1995, 1997]), "development.png")


if __name__ == "__main__":
    main()
