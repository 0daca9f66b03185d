import numpy as np
import pandas as pd
import pytest

from credibly import InputError
from credibly.reporting.workbook import Sheet, write_workbook


def test_a_sheet_too_long_for_excel_is_refused(tmp_path):
    sheet = Sheet(pd.DataFrame({"x": np.zeros(1_048_576)}))
    with pytest.raises(InputError, match="at most 1,048,575"):
        write_workbook({"Scores": sheet}, tmp_path / "long.xlsx")
    assert not list(tmp_path.iterdir())
