import pytest


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a file, exactly as given, and returns its path."""

    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Writes a workbook from one list of rows for each sheet, and returns its path."""

    def workbook(**sheets):
        import xlsxwriter

        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for at, row in enumerate(rows):
                    sheet.write_row(at, 0, row)
        return path

    return workbook


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a CSV file of a few kilobytes take the route of a large one."""
    monkeypatch.setattr("credibly.io.readers.records.BLOCK_BYTES", 400)
    monkeypatch.setattr("credibly.io.readers.records.TAIL_BYTES", 200)
    monkeypatch.setattr("credibly.io.base.encodings.MB", 257)
    monkeypatch.setattr("credibly.io.readers.delimited._HEAD_LINES", 30)
