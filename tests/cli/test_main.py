import sys

import pytest

from credibly.cli.main import main


def test_a_file_that_ends_early_is_not_taken_for_the_user_aborting(monkeypatch, tmp_path):
    def cut_short(*_, **__):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("credibly.io.base.files.kind_of", cut_short)
    (path := tmp_path / "triangle.csv").write_text("a")
    monkeypatch.setattr(sys, "argv", ["credibly", "reserve", str(path)])
    with pytest.raises(RuntimeError, match="ended early: Ran out of input"):
        main()
