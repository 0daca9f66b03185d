import shutil

import numpy as np
import pandas as pd
import pytest

from credibly import InputError
from credibly.io.partitions.parquet_parts import open_parquet, parts_of
from credibly.io.readers.read import read_chunks, read_table


def written(folder, sizes):
    """Column n holds each row's number."""
    for number, rows in enumerate(np.split(np.arange(sum(sizes)) + 1, np.cumsum(sizes)[:-1])):
        pd.DataFrame({"n": rows}).to_parquet(folder / f"{number}.parquet", row_group_size=4)
    return folder


@pytest.mark.parametrize("sizes", [[0, 10, 0, 1, 8, 13, 0], [8], [0, 0]])
@pytest.mark.parametrize("rows", [1, 3, 4, 11, 100])
def test_parts_are_the_chunks_of_a_stream(sizes, rows, tmp_path):
    parts = parts_of(open_parquet(written(tmp_path, sizes), None), rows)
    chunks = [chunk.numbers("n").tolist() for chunk in read_chunks(tmp_path, rows=rows)]
    assert [part.read(["n"]).numbers("n").tolist() for part in parts] == chunks
    assert [list(part.rows) for part in parts] == chunks


def test_by_default_a_part_is_a_file_with_rows(tmp_path):
    parts = parts_of(open_parquet(written(tmp_path, [0, 5, 0, 2]), None))
    assert [part.read(["n"]).numbers("n").tolist() for part in parts] == [[1, 2, 3, 4, 5], [6, 7]]


def test_a_part_that_is_gone_or_changed_is_refused(tmp_path):
    (part,) = parts_of(open_parquet(written(tmp_path, [5]), None))
    pd.DataFrame({"n": range(5)}).to_parquet(tmp_path / "0.parquet", row_group_size=4)
    with pytest.raises(InputError, match="has changed since the run began"):
        part.read(["n"])
    shutil.rmtree(tmp_path)
    with pytest.raises(InputError, match="same path"):
        part.read(["n"])


def test_a_part_under_another_extension_is_not_passed_over(tmp_path):
    pd.DataFrame({"x": [1]}).to_parquet(tmp_path / "2019.parquet")
    (tmp_path / "README.txt").write_text("Policies")
    assert len(read_table(tmp_path)) == 1
    pd.DataFrame({"x": [2]}).to_parquet(tmp_path / "2020.parquet.gzip")
    with pytest.raises(InputError, match=r"2020\.parquet\.gzip is Parquet under another"):
        read_table(tmp_path)
