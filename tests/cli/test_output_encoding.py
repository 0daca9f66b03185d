import io
import sys

import pytest

from credibly.cli.main import main


def test_a_letter_outside_the_code_page_is_escaped(tmp_path, monkeypatch):
    data = tmp_path / "fleets.csv"
    data.write_text("g,r,w\nPlzeň,1,1\nPlzeň,2,1\nBrno,5,1\nBrno,7,1\n", encoding="utf-8")
    redirected = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    flags = ["--group", "g", "--ratio", "r", "--weight", "w"]
    monkeypatch.setattr(sys, "argv", ["credibly", "buhlmann-straub", str(data), *flags])
    monkeypatch.setattr(sys, "stdout", redirected)
    with pytest.raises(SystemExit) as stop:
        main()
    assert not stop.value.code
    assert rb"Plze\u0148" in redirected.buffer.getvalue()
