import pickle

import numpy as np
import pytest

from credibly.io.base.findings import Throughout, combined, of_all_pieces
from credibly.io.readers.read import read_table


@pytest.mark.parametrize("seed", range(20))
def test_the_findings_of_pieces_add_up_to_that_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(-rng.integers(1, 7), 20, 40)
    table = read_table({"x": values})

    def findings(rows):
        bad = values[rows] < 0
        return [table.take(rows).problem("x", bad, "is negative", "Mend it.")] if bad.any() else []

    pieces = [found for rows in np.array_split(np.arange(40), 5) for found in findings(rows)]
    sent = pickle.loads(pickle.dumps(["Other.", *pieces, *pieces, "Other."]))
    assert combined(sent) == ["Other.", *findings(np.arange(40))]


def test_a_note_on_the_whole_needs_every_piece():
    never, always = Throughout("No policy is known."), Throughout("No history is given.")
    assert of_all_pieces([[never, always], [always, "Other."]]) == [always, "Other."]
