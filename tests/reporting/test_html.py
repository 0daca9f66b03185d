import io

import numpy as np
import pandas as pd
from openpyxl import load_workbook

from credibly.reporting import style
from credibly.reporting.html import HtmlTable, Picture, Report, Section
from credibly.reporting.workbook import Sheet, write_workbook
from tests.browser import open_page, open_report

TEXTS = ["<script>console.error(1)</script>", '"><img src=x>', "$x^{$", "=1+1", "<r>a</r>", "_a"]


def test_users_text_stays_text_everywhere_in_a_report(tmp_path):
    text = " ".join(TEXTS)
    figure, (ax,) = style.new_figure()
    style.label(ax, text, text, text)
    style.named_ticks(ax.xaxis, np.arange(len(TEXTS)), TEXTS)
    table = HtmlTable(
        pd.DataFrame({text: [text], "amount": [-1234.5]}), text, {"amount": "{:,.2f}"}
    )
    Report(
        title=text,
        answer=text,
        headlines={text: text},
        warnings=[text],
        sections=[Section(text, [text, table, Picture(figure, text)])],
        audit={text: text},
    ).write(tmp_path / "report.html")
    page = open_report(tmp_path / "report.html")
    assert page.text.count(text) == 13
    assert "-1,234.50" in page.text
    assert len(page.images) == 1


def test_the_browser_check_sees_errors_and_requests(tmp_path):
    (tmp_path / "bad.html").write_text("<script>missing()</script><img src='absent.png'>")
    page = open_page(tmp_path / "bad.html")
    assert "missing is not defined" in str(page.errors)
    assert page.requests == [(tmp_path / "absent.png").as_uri()]
    assert page.images == [0]


def test_a_long_table_says_what_it_leaves_out():
    table = HtmlTable(pd.DataFrame({"n": range(250)}))
    page = Report(title="", answer="", diagnostics=[table]).to_html()
    assert "Rows not shown: 50" in page
    assert ">199<" in page and ">200<" not in page


def test_a_plot_shows_itself_in_a_notebook():
    from matplotlib.image import imread

    assert imread(io.BytesIO(style.new_figure(height=2)[0]._repr_png_())).shape[:2] == (220, 880)


def test_users_text_stays_text_in_a_workbook(tmp_path):
    frame = pd.DataFrame({"=A1": TEXTS, "amount": [-1.5, np.nan, 0, 1, 2, 3]})
    write_workbook({"Sheet": Sheet(frame)}, tmp_path / "book.xlsx")
    texts, amounts = load_workbook(tmp_path / "book.xlsx")["Sheet"].columns
    assert [(cell.value, cell.data_type) for cell in texts] == [(t, "s") for t in ["=A1", *TEXTS]]
    assert [cell.value for cell in amounts[1:3]] == [-1.5, None]
