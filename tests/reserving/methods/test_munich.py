import pytest

import credibly as cr
from tests.triangles import quiet, total, triangle


# From R ChainLadder 0.2.21, on the triangles of Quarg and Mack (2004).
@quiet
@pytest.mark.parametrize(
    ("last_sigma", "paid", "reported", "within"),
    [(0.1, 32_371, 32_688, 0.5), (None, 32_443.5, 32_707.8, 0.05)],
)
def test_the_ultimates_are_those_of_r(shared, last_sigma, paid, reported, within):
    path = shared / "data" / "mcl.csv"
    both = cr.read_triangle(path, value="paid", reported="incurred", cumulative=True)
    result = cr.reserve(both, method="munich", last_sigma=last_sigma, seed=1)
    assert total(result)["ultimate"] == pytest.approx(paid, abs=within)
    estimates = result.parameters().set_index("name")["mean"]
    assert estimates["ultimate[reported]"] == pytest.approx(reported, abs=within)


def test_it_needs_reported_amounts():
    with pytest.raises(cr.InputError, match="--reported"):
        cr.reserve(triangle(), method="munich")
