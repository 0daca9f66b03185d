"""The same table in each format of workbook.

LibreOffice converted an .xlsx to the stored .xls, .xlsm and .ods. It cannot write .xlsb, so that
file was put together record by record, and LibreOffice reads it as the same values.
"""

from pathlib import Path

import pytest

from credibly import InputError
from credibly.io.tables import read_table

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("suffix", [".xls", ".xlsm", ".xlsb", ".ods"])
def test_sheets_titles_totals_formulas_and_types(suffix):
    table = read_table(SAVED / f"book{suffix}", columns=["code", "amount"])
    assert table.name == f"book{suffix} (sheet Data)"  # a hidden sheet has these columns too
    assert table.labels("code").levels == ["01220", "2000", "3000"]
    assert table.labels("town").levels == ["Gent", "Liège", "Łódź"]
    assert table.labels("start").levels == ["2020-04-03", "2020-04-04", "2020-04-05"]
    assert table.numbers("amount").tolist() == [1.234, 2.468, -5]
    assert "row 7 ('Total')" in table.notes[-1]
    if suffix == ".xlsm":
        with pytest.raises(InputError, match=r"row 5 \('#DIV/0!'"):
            table.numbers("ratio")
    else:
        assert table.labels("ratio").codes.tolist() == [0, -1, 1]
