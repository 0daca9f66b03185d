from functools import partial

import numpy as np
import pytest

import credibly as cr
from tests.triangles import long, quiet

pytestmark = quiet


@pytest.mark.parametrize(
    ("column", "reading"),
    [
        ("cum_paid_non_life", "cumulative"),
        ("NonCumulativePaid", "incremental"),
        ("paid (not cumulative)", "incremental"),
        ("non_motor_paid", None),
    ],
)
def test_only_a_negated_cumulative_in_a_name_means_incremental(column, reading):
    cells = long(np.array([[1, 2], [1, np.nan]])).rename(columns={"value": column})
    read = partial(cr.read_triangle, cells, origin="origin", development="lag", value=column)
    if reading is None:
        with pytest.raises(cr.InputError, match="not plain"):
            read()
    else:
        assert f"read as {reading}" in read().notes[0]
