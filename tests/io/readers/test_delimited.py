"""Every way of saving one small table must read as that table."""

import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from credibly import InputError, ReadOptions
from credibly.io.readers.read import read_chunks, read_table

HEADER = "postcode,town,expo,amount\n"
BODY = "01220,Liège,0.5,0\n2000,Zürich,1,1234.5\n9000,Gent,0.25,-20\n"
CLEAN = HEADER + BODY
COLUMNS = ["postcode", "town", "expo", "amount"]
FILE_PER_EXAMPLE = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def assert_clean(table, copies=1):
    for column, expected in [("postcode", "01220 2000 9000"), ("town", "Liège Zürich Gent")]:
        labels = table.labels(column)
        assert [labels.levels[code] for code in labels.codes] == expected.split() * copies
    assert table.numbers("expo").tolist() == [0.5, 1, 0.25] * copies
    assert table.numbers("amount").tolist() == [0, 1234.5, -20] * copies


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


# Each maps to the change and to what a note must then say.
CHANGES = {
    "none": (lambda t: t, None),
    "crlf": (lambda t: t.replace("\n", "\r\n"), None),
    "cr": (lambda t: t.replace("\n", "\r"), None),
    "no last line end": (str.rstrip, None),
    "tabs": (lambda t: t.replace(",", "\t"), None),
    "bars": (lambda t: t.replace(",", "|"), None),
    "decimal commas": (lambda t: t.replace(",", ";").replace(".", ","), None),
    "sep line": (lambda t: "sep=;\n" + t.replace(",", ";"), None),
    "quotes": (lambda t: each_line(t, lambda x: '"' + x.replace(",", '","') + '"'), None),
    "spaced quotes": (lambda t: each_line(t, lambda x: '"' + x.replace(",", '", "') + '"'), None),
    "spaces": (lambda t: t.replace(",", " , "), None),
    "capitals": (lambda t: t.replace(HEADER, HEADER.upper()), None),
    "text formulas": (lambda t: t.replace("01220", '="01220"'), None),
    "empty columns": (lambda t: each_line(t, lambda x: "," + x.replace(",", ",,", 1) + ","), None),
    "row names": (lambda t: each_line(t, lambda x: "7," + x)[1:], None),
    "empty rows": (lambda t: "\n" + t.replace("\n2000", "\n\n,,,\n  \n2000") + ",,,\n\n", None),
    "bare empty lines": (lambda t: t.replace("\n", "\n\n"), None),
    "end-of-file mark": (lambda t: t + "\x1a", None),
    "title": (lambda t: "Motor book, 2020\n\n" + t, "above the header"),
    "padded title": (lambda t: "Motor book,,,\nYear,2020,,\n,,,\n" + t, "2 rows above"),
    "group names": (lambda t: "Place,,Risk,\n" + t, "above the header"),
    "units": (lambda t: t.replace(HEADER, HEADER + ",,years,EUR\n"), "of units"),
    "notes": (lambda t: t + "\nSource: our books, unaudited\n* in euro\n", "2 rows below"),
    "row count": (lambda t: t + "(3 rows affected)\n", "below the data"),
    "total": (
        lambda t: t + f"Total,,{1.75 * t.count('Gent')},{1214.5 * t.count('Gent')}\n",
        "of totals",
    ),
    "subtotals": (lambda t: t.replace("-20\n", "-20\nSubtotal,,1.75,1214.5\n"), "of totals"),
    "header again": (lambda t: t.replace("\n9000", "\n" + HEADER + "9000"), "header again"),
}


@pytest.mark.parametrize("hint", [None, COLUMNS], ids=["no hint", "hint"])
@pytest.mark.parametrize("copies", [1, 40], ids=["short", "long"])
@pytest.mark.parametrize("name", CHANGES)
def test_a_resaved_file_reads_as_the_clean_one(save, small_blocks, name, copies, hint):
    change, note = CHANGES[name]
    table = read_table(save(change(HEADER + BODY * copies)), columns=hint)
    assert_clean(table, copies)
    assert [note in text for text in table.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(save, small_blocks, encoding):
    table = read_table(save((HEADER + BODY * 30).replace("\n", "\r\n"), encoding=encoding))
    assert_clean(table, 30)
    assert bool(table.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("town", "encoding"), [("Wrocław", "cp1250"), ("Москва", "cp1251"), ("北京", "gbk")]
)
def test_another_code_page_is_refused_until_named(save, town, encoding):
    path = save(f"town,n\nGent,1\n{town},2\n", encoding=encoding)
    with pytest.raises(InputError, match=f"line 3.*'{town}' in {encoding}.*--encoding"):
        read_table(path)
    assert town in read_table(path, options=ReadOptions(encoding=encoding)).labels("town").levels


def test_mixed_or_wrongly_named_encodings_are_refused(save):
    with pytest.raises(InputError, match="mixes UTF-8"):
        read_table(save(CLEAN.encode() + "4000,Liège,1,0\n".encode("cp1252")))
    with pytest.raises(InputError, match="not valid utf-8"):
        read_table(save(CLEAN, encoding="cp1252"), options=ReadOptions(encoding="utf8"))


def test_gzip(save):
    assert_clean(read_table(save(gzip.compress(CLEAN.encode()), "data.csv.gz")))
    with pytest.raises(InputError, match="Cannot read"):
        read_table(save(gzip.compress(CLEAN.encode())[:-10], "data.csv.gz"))


@pytest.mark.parametrize("after", [0, 40])
@pytest.mark.parametrize("before", [1, 40])
@pytest.mark.parametrize("line", ["4000,Luik,1,1,234", "4000,1,7", '4000,"Luik,1,7', '4,L,1,"7'])
def test_a_shifted_or_swallowed_row_is_refused(save, small_blocks, line, before, after):
    path = save(HEADER + BODY * before + line + "\n" + BODY * after)
    with pytest.raises(InputError, match=f"row {2 + 3 * before} "):
        read_table(path, columns=["expo"])


def test_two_stray_quotes_do_not_hide_the_rows_between(save):
    with pytest.raises(InputError, match="row 3 opens a quote"):
        read_table(save('id,note,n\n1,a,1\n2,",1\n3,b,1\n4,",1\n'))


@pytest.mark.parametrize(
    "last",
    ["Total,3,2,7", "Total loss,3,2,7", "Fire and theft,,,", "Fire and theft,3,,", ",3,2,7"],
)
def test_a_last_row_that_may_be_data_is_kept_or_noted(save, last):
    table = read_table(save(f"cover,zone,expo,n\nFire and theft,1,1,2\nPartial,5,4,9\n{last}\n"))
    assert len(table) == 3 and not table.notes


@pytest.mark.parametrize("last", ["Total,5,11", ",5,11"])
def test_a_row_of_sums_is_left_out_even_if_it_looks_like_data(save, last):
    table = read_table(save(f"cover,expo,n\nFull,1,2\nPartial,4,9\n{last}\n"))
    assert len(table) == 2 and "totals: row 4" in table.notes[0]


def test_excels_subtotals_are_left_out(save):
    rows = ["North,1,2", "North,2,3", "North Total,3,5", "South,4,1", "South Total,4,1"]
    table = read_table(save("\n".join(["zone,expo,n", *rows, "Grand Total,7,6"])))
    assert table.numbers("expo").tolist() == [1, 2, 4] and "3 rows of totals" in table.notes[0]


def test_a_row_blank_only_in_the_wanted_columns_is_kept(save, small_blocks):
    table = read_table(save(HEADER + (BODY + ",Gent,,\n") * 30), columns=["expo"])
    assert np.isnan(table.numbers("expo")).sum() == 30 == len(table) / 4


def test_the_header_row_can_be_named(save):
    path = save("a,b,c,d\n" + CLEAN)
    assert_clean(read_table(path, options=ReadOptions(header_row=2)))
    assert_clean(read_table(path, columns=COLUMNS))


@FILE_PER_EXAMPLE
@given(
    st.lists(st.sampled_from(["plain", "a, b", 'say "x"', "two\nlines", None]), min_size=60),
    st.integers(7, 50),
)
def test_chunks_and_blocks_keep_cells_and_row_numbers(save, small_blocks, notes, rows):
    lines = [
        "" if note is None else f'{number},"{note.replace(chr(34), chr(34) * 2)}",x'
        for number, note in enumerate(notes, 2)
    ]
    path = save("\n".join(["row,note,other", *lines, ""]))
    found = []
    for chunk in read_chunks(path, columns=["row", "note"], rows=rows):
        labels = chunk.labels("note")
        assert len(chunk) <= rows
        for at, number in enumerate(chunk.numbers("row")):
            assert chunk.rows([at]) == f"row {number:.0f}"
            found.append(labels.levels[labels.codes[at]])
    assert found == [note.replace("\n", " ") for note in notes if note]


@settings(FILE_PER_EXAMPLE, max_examples=200)
@given(st.text('ab1.,;\t" \n\r\0é', max_size=40).map(str.encode) | st.binary(max_size=30))
def test_fuzzed_files_are_read_or_refused(save, content):
    try:
        table = read_table(save(content))
        assert all(len(table.labels(column).codes) == len(table) for column in table.columns)
    except InputError as error:
        assert "data.csv" in str(error)
