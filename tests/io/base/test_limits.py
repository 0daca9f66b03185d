"""Small files that would take gigabytes are refused, in a process capped in memory and CPU time."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import xlsxwriter

from credibly import InputError
from credibly.io.maps.borders import find_neighbours
from credibly.io.output.archive import write_archive

CAPPED = """
import resource, sys
from credibly import InputError
from credibly.io.output.archive import read_archive
from credibly.io.readers.grid import read_grid
from credibly.io.maps.read import read_regions
from credibly.io.readers.read import read_table

readers = {"table": read_table, "grid": read_grid, "map": read_regions}
readers["model"] = lambda path: read_archive(path, newest=1)
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
resource.setrlimit(resource.RLIMIT_DATA, (1 << 31, 1 << 31))
for reader, path in zip(sys.argv[1::2], sys.argv[2::2]):
    try:
        readers[reader](path)
    except InputError as error:
        print(error)
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def inflate(path, member):
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(member, bytes(70 << 20))
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_oversized_input_is_refused_within_a_cap(tmp_path, save, workbook):
    with xlsxwriter.Workbook(tmp_path / "corner.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    write_archive(tmp_path / "m.credibly", {}, {}, version=1)
    inflated = inflate(workbook(a=[[1]]), "xl/more.xml")
    cases = [
        ("table", tmp_path / "corner.xlsx"),
        ("table", inflated),
        ("map", save(inflated.read_bytes(), "map.zip")),
        ("model", inflate(tmp_path / "m.credibly", "arrays/0.npy")),
        ("table", save(gzip.compress(b"a" * (20 << 20), 1), "line.csv.gz")),
        ("table", save(",".join(["a"] * 20_000) + "\n", "wide.csv")),
        ("grid", save("," * 100_000 + "\n" + "1\n" * 100_000, "ragged.csv")),
    ]
    command = [sys.executable, "-c", CAPPED, *(str(part) for case in cases for part in case)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    *messages, peak_kilobytes = done.stdout.splitlines()
    for (_, path), message in zip(cases, messages, strict=True):
        assert path.name in message and "limit" in message
    assert int(peak_kilobytes) < 400_000


def test_formatting_far_from_the_data_does_not_count(tmp_path):
    from credibly.io.readers.read import read_table

    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["x", 1])
        sheet.write_blank("XFD1048576", None, book.add_format({"bold": True}))
    assert read_table(tmp_path / "book.xlsx").numbers("x").tolist() == [1]


def test_areas_stacked_on_each_other_are_refused(monkeypatch):
    import shapely

    monkeypatch.setattr("credibly.io.base.limits.MAX_NEIGHBOUR_CANDIDATES", 1000)
    with pytest.raises(InputError, match="on top of each other"):
        find_neighbours(np.array([shapely.box(0, 0, 1, 1)] * 40), "map")
