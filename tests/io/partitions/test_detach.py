import pickle

import pandas as pd
import pytest

from credibly import InputError
from credibly.io.partitions.detach import detached
from credibly.io.readers.read import read_table


def test_a_detached_table_needs_no_file_and_keeps_its_row_numbers(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text("a;b;c\n1,5;2,25;x\n1,250;3,5;y\n2,500;4,5;z\n")
    sent = pickle.dumps(detached(read_table(path).take([1, 2]), ["a", "c", "absent"]))
    path.unlink()
    table = pickle.loads(sent)
    assert table.numbers("a").tolist() == [1.25, 2.5]
    with pytest.raises(InputError, match=r"p\.csv: column 'c' .* rows 3 and 4"):
        table.numbers("c")


def test_the_rest_of_a_frame_stays_behind():
    frame = pd.DataFrame({"a": range(100_000), "b": 1.5})
    assert len(pickle.dumps(detached(read_table(frame).take([5, 9]), ["a"]))) < 3000


def test_a_piece_does_not_carry_the_keys_of_the_whole():
    table = read_table({"policy": [f"P{n}" for n in range(20_000)]})
    piece = detached(table.take([17, 5, 17]), ["policy"])
    assert len(pickle.dumps(piece)) < 5000
    labels = piece.labels("policy")
    assert [labels.levels[code] for code in labels.codes] == ["P17", "P5", "P17"]
