"""Time and peak memory of reading and writing, beside pandas, NumPy and GeoPandas.

    python benchmarks/reading.py [--rows 10000000] [--folder DIR]

Each case runs in a fresh process. Times leave out imports; peak memory (Linux) includes them.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import shapely

from credibly.io.base.keys import KeyIndex
from credibly.io.maps.read import read_regions
from credibly.io.output.archive import read_archive, write_archive
from credibly.io.output.paths import write_table
from credibly.io.readers.read import read_chunks, read_table

NUMBERS = ["expo", "nclaims", "amount", "age"]
LABELS = ["postcode", "fuel", "cover"]


def make_files(folder, rows):
    rng = np.random.default_rng(1)
    claims = rng.poisson(0.1, rows)
    table = pa.table(
        {
            "id": np.arange(rows),
            "expo": rng.random(rows).round(6),
            "nclaims": claims,
            "amount": (claims * rng.gamma(1, 1500, rows)).round(2),
            "age": rng.integers(18, 90, rows),
            "postcode": rng.integers(1000, 9999, rows),
            "fuel": pa.array(["diesel", "gasoline"]).take(rng.integers(0, 2, rows)),
            "cover": pa.array(["TPL", "TPL+", "TPL++"]).take(rng.integers(0, 3, rows)),
        }
    )
    pyarrow.csv.write_csv(table, folder / "policies.csv")
    pyarrow.parquet.write_table(table, folder / "policies.parquet")
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(rng.random((36_000, 2))))
    )
    areas = shapely.segmentize(shapely.clip_by_rect(cells, 0, 0, 1, 1), 0.0005)
    geopandas.GeoDataFrame({"area": range(36_000)}, geometry=areas, crs=4326).to_file(
        folder / "areas.gpkg"
    )


def use(table):
    return [table.numbers(c) for c in NUMBERS], [table.labels(c) for c in LABELS]


def use_frame(frame):
    return [frame[c].to_numpy(float) for c in NUMBERS], [pd.factorize(frame[c]) for c in LABELS]


def cases(folder):
    """For each task, ours and the peer's. Each prepares, then returns what is timed."""
    csv, parquet, columns = folder / "policies.csv", folder / "policies.parquet", NUMBERS + LABELS

    def reading(path):
        return lambda: lambda: use(read_table(path, columns=columns))

    def one_row(work):
        frame = next(pd.read_csv(csv, chunksize=1))
        work(frame)
        return lambda: [work(frame) for _ in range(1000)]

    def ten_calls(frame):
        table = read_table(frame, columns=columns)
        return use(table), [table.is_numeric(c) for c in LABELS]

    def writing(write):
        frame = pd.DataFrame(np.random.default_rng(1).random((1_000_000, 5)), columns=[*"abcde"])
        return lambda: write(frame, folder / "out.csv")

    def keys(match):
        table = {"id": pa.array([f"P{n}" for n in np.random.default_rng(1).permutation(2_000_000)])}
        return lambda: match(table)

    def our_keys(table):
        levels = read_table(table).labels("id").levels
        return KeyIndex(levels).match(levels)

    def pandas_keys(table):
        levels = pd.factorize(table["id"].to_pandas(), sort=True)[1]
        return levels.get_indexer(levels.copy())

    def geopandas_neighbours():
        frame = geopandas.read_file(folder / "areas.gpkg")
        return frame.sindex.query(frame.geometry.make_valid(), predicate="intersects")

    def model(round_trip):
        draws = np.random.default_rng(1).random(12_500_000)
        return lambda: round_trip(draws, folder / "model.npz")

    def our_model(draws, path):
        write_archive(path, {}, {"draws": draws}, version=1)
        return read_archive(path, newest=1)

    def numpy_model(draws, path):
        np.savez(path, draws=draws)
        return np.load(path)["draws"]

    return {
        "CSV, 7 of 8 columns": (
            reading(csv),
            lambda: lambda: use_frame(pd.read_csv(csv, usecols=columns, engine="pyarrow")),
        ),
        "CSV in chunks": (
            lambda: lambda: [len(use(t)) for t in read_chunks(csv, columns=columns)],
            lambda: (
                lambda: [
                    len(use_frame(f)) for f in pd.read_csv(csv, usecols=columns, chunksize=500_000)
                ]
            ),
        ),
        "Parquet, 7 of 8 columns": (
            reading(parquet),
            lambda: lambda: use_frame(pd.read_parquet(parquet, columns=columns)),
        ),
        "1,000 one-row frames, 10 calls each": (
            lambda: one_row(ten_calls),
            lambda: one_row(use_frame),
        ),
        "Label and match 2 million text keys": (lambda: keys(our_keys), lambda: keys(pandas_keys)),
        "Neighbours of 36,000 areas": (
            lambda: lambda: read_regions(folder / "areas.gpkg", column="area"),
            lambda: geopandas_neighbours,
        ),
        "Write 1 million premiums as CSV": (
            lambda: writing(write_table),
            lambda: writing(lambda frame, path: frame.to_csv(path, index=False)),
        ),
        "Save and load 100 MB of draws": (lambda: model(our_model), lambda: model(numpy_model)),
    }


def run_case(folder, task, side):
    work = cases(folder)[task][side]()
    start = time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    status = Path("/proc/self/status").read_text()
    print(f"{seconds:.2f} s, {int(status.split('VmHWM:')[1].split()[0]) // 1024:,} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--folder", type=Path, help="keeps the generated files for another run")
    parser.add_argument("--case", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.case:
        return run_case(arguments.folder, arguments.case[0], int(arguments.case[1]))
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        if not (folder / "areas.gpkg").exists():
            make_files(folder, arguments.rows)
        print("| Task | credibly | Peer |\n|---|---|---|")
        for task in cases(folder):
            command = [sys.executable, __file__, "--folder", str(folder), "--case", task]
            results = [
                subprocess.check_output([*command, side], text=True).strip() for side in "01"
            ]
            print(f"| {task} | {' | '.join(results)} |", flush=True)


if __name__ == "__main__":
    main()
