"""What is compiled ahead must be what a fit then asks for."""

import numpy as np
import pandas as pd

from credibly.inference import ahead
from credibly.inference.families import passes
from credibly.inference.families.cells import Cells
from credibly.inference.families.poisson import Poisson
from credibly.inference.model.lookup import Lookup
from tests.pricing.helpers import fit, price


def test_fits_use_the_signatures_that_are_compiled_ahead():
    # Groups that differ, with few claims, so that the warm-up also tries surrogate moves.
    rng, groups = np.random.default_rng(1), np.arange(120) // 3
    rows = pd.DataFrame({"n": rng.poisson(rng.lognormal(-1, 1.5, 40)[groups]), "group": groups})
    result = fit(rows, frequency="n ~ iid(group)", draws=20, chains=1)
    for estimate in ("mean", "plug-in"):
        price(result, rows[:2], estimate=estimate)
    for kernel, arguments in (ahead.NEEDED | ahead.SPARE).items():
        assert arguments in kernel.signatures, kernel


def test_a_design_with_more_terms_compiles_no_further_pass():
    rng = np.random.default_rng(1)
    lookups = [Lookup.indicator(rng.integers(0, 300, 900), np.arange(300)) for _ in range(9)]
    known = []
    for count in (1, 4, 9):
        cells = Cells(lookups[:count], 300)
        assert len(cells.lookups) == count
        likelihood, xs = Poisson(cells, np.ones(900), np.ones(900)), np.zeros((2, 300))
        likelihood.at([])(xs[0]), likelihood.at_each([[], []], xs), likelihood.curvature(xs, [])
        known.append([len(getattr(one, "signatures", ())) for one in vars(passes).values()])
    assert any(known[0]) and known[0] == known[1] == known[2]
