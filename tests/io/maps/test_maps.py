import json
import shutil

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from credibly import InputError, ReadOptions
from credibly.io.maps.read import read_regions


def pairs(regions):
    return {frozenset((regions.names[a], regions.names[b])) for a, b in regions.pairs}


def grid(side=3, gap=0.0, **properties):
    boxes = [shapely.box(x, y, x + 1 - gap, y + 1 - gap) for x in range(side) for y in range(side)]
    return geopandas.GeoDataFrame(properties or {"area": range(side**2)}, geometry=boxes, crs=4326)


# On a chessboard, the squares that a king's move joins.
KING = {
    frozenset((str(a), str(b)))
    for a in range(9)
    for b in range(a)
    if max(abs(a // 3 - b // 3), abs(a % 3 - b % 3)) == 1
}


@pytest.mark.parametrize(
    ("source", "stem", "column"),
    [
        ("be_postcodes.geojson", "be_postcodes", "postcode"),
        ("be_postcodes_shapefile", "be_postcodes", "postcode"),
        ("fr_regions.geojson", "fr_regions", "Region"),
        ("no_counties_2017.geojson", "no_counties_2017", "county"),
    ],
)
def test_real_maps_give_their_published_neighbours(shared, source, stem, column):
    expected = pd.read_csv(shared / "data" / f"{stem}_adjacency.csv", dtype=str)
    regions = read_regions(shared / "data" / source, column=column)
    assert pairs(regions) == set(map(frozenset, expected.to_numpy()))
    assert pairs(read_regions(shared / "data" / f"{stem}_adjacency.csv")) == pairs(regions)
    assert regions.geographic == source.endswith("geojson")
    assert not any("narrow gap" in note for note in regions.notes)
    assert shapely.is_valid(regions.shapes).all() and len(regions.shapes) == len(regions.names)


@pytest.mark.parametrize("crs", [4326, 3857])
@pytest.mark.parametrize(
    "name", ["m.geojson", "m.json", "m.gpkg", "m.shp", "folder", "zip", "frame"]
)
def test_every_format_and_projection(tmp_path, name, crs):
    source = frame = grid().to_crs(crs)
    if name != "frame":
        (tmp_path / "in").mkdir()
        source = tmp_path / "in" / (name if "." in name else "m.shp")
        frame.to_file(source)
    if name == "folder":
        source = source.parent
    if name == "zip":
        source = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "in")
    regions = read_regions(source, column="Area")
    assert pairs(regions) == KING and len(regions.pairs) == len(KING)
    assert regions.geographic == (crs == 4326) and not regions.notes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_in_other_encodings(save, encoding):
    text = grid(1, area=["Liège"]).to_json(ensure_ascii=False)
    assert read_regions(save(text, "m.geojson", encoding), column="area").names == ["Liège"]


@pytest.mark.parametrize("gap", [1e-9, 1e-3, 5e-3, -1e-2])
def test_slivers_and_overlaps_do_not_change_the_neighbours(gap):
    regions = read_regions(grid(gap=gap), column="area")
    assert pairs(regions) == KING
    assert any("sliver" in note for note in regions.notes) == (gap > 0)


def test_a_real_map_with_a_gap_along_every_border(shared):
    frame = geopandas.read_file(shared / "data" / "be_postcodes.geojson").to_crs(31370)
    clean = pairs(read_regions(frame, column="postcode"))
    shrunk = frame.set_geometry(frame.buffer(-1, join_style="mitre"))
    assert len(pairs(read_regions(shrunk, column="postcode")) ^ clean) < 0.002 * len(clean)


def test_a_strait_or_a_cape_is_no_sliver():
    assert not len(read_regions(grid(gap=0.05), column="area").pairs)
    cape = shapely.Polygon([(1.005, 0.5), (2, 0), (2, 1)])
    frame = geopandas.GeoDataFrame({"area": [1, 2]}, geometry=[shapely.box(0, 0, 1, 1), cape])
    assert not len(read_regions(frame, column="area").pairs)


def test_repairs_are_made_and_stated():
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    boxes = [shapely.box(x, 0, x + 1, 1) for x in (1, 5, 6, 7)]
    keys = ["A", "B", "B", "C", None, "D"]
    frame = geopandas.GeoDataFrame({"area": keys}, geometry=[bow_tie, *boxes, None])
    regions = read_regions(frame, key="area")
    assert regions.names == list("ABCD") and regions.pairs.tolist() == [[0, 1], [1, 2]]
    assert shapely.area(regions.shapes).tolist() == [0.5, 2, 1, 0]
    for text in ("row 4", "(A) had an invalid", "(B) had several", "(D) had no outline"):
        assert any(text in note for note in regions.notes)
    assert not frame.geometry[0].is_valid


def test_choosing_the_key():
    frame = grid(2, fid=[1, 2, 3, 4], code=["04", "03", "02", "01"], name=list("abcd"))
    assert read_regions(frame, key="NAME", column="code").names == list("abcd")
    assert read_regions(frame, column="code", wanted=["1", "2"]).names[0] == "01"
    inferred = read_regions(frame, column="zone", wanted=["A", "c"])
    assert inferred.names == list("abcd") and "'name'" in inferred.notes[0]
    with pytest.raises(InputError, match=r"several.*'fid'.*'code'.*--region-key"):
        read_regions(frame, column="zone", wanted=["1", "2"])
    with pytest.raises(InputError, match="no property fits"):
        read_regions(frame, column="zone", wanted=["x"])
    with pytest.raises(InputError, match="did you mean 'code'"):
        read_regions(frame, key="cod")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("once.csv", "a,b\n1,2\n2,10\n7,\n"),
        ("twice.csv", "a;b\n1;2\n2;1\n2;10\n10;2\n7;7\n"),
        ("no header.csv", "1,2\n2,10\n7\n"),
        ("from R.csv", '"","a","b"\n"1",1,2\n"2",2,10\n"3",7,NA\n'),
        ("zero for none.csv", "a,b\n1,2\n2,1e+01\n7,0\n"),
        ("weights.csv", "focal,neighbor,weight\n1,2,1\n2,10,1\n7,7,0\n"),
        ("geoda.gal", "0 4 map id\n1 1\n2\n2 2\n1 10\n7 0\n\n10 1\n2\n"),
        ("old.gal", "4\r\n7 0\r\n1 1\r\n2\r\n2 2\r\n1\r\n10\r\n10 1\r\n2"),
    ],
)
def test_lists_of_neighbours(save, name, text):
    regions = read_regions(save(text, name))
    assert regions.names == ["1", "2", "7", "10"] and regions.shapes is None
    assert regions.pairs.tolist() == [[0, 1], [1, 3]]
    assert read_regions(regions) is regions


@pytest.mark.parametrize("header", ["", "area,neighbour\n"])
def test_named_areas_with_an_island_last(save, header):
    regions = read_regions(save(header + "Kent,East Sussex\nKent,Surrey\n\nIsle of Wight,\n"))
    assert regions.names == ["East Sussex", "Isle of Wight", "Kent", "Surrey"]
    assert len(regions.pairs) == 2


def test_an_area_may_be_called_na():
    regions = read_regions({"a": ["CE", "CE", "AV"], "b": ["NA", "AV", "NA"]})
    assert regions.names == ["AV", "CE", "NA"] and len(regions.pairs) == 3


def test_columns_typed_differently_name_the_same_areas():
    regions = read_regions(pd.DataFrame({"a": [1, 2], "b": ["02", "2A"]}))
    assert regions.names == ["1", "02", "2A"] and regions.pairs.tolist() == [[0, 1], [1, 2]]
    assert read_regions([(1, 2), (3, None)]).names == ["1", "2", "3"]


def test_layers_of_a_geopackage(tmp_path):
    for layer, side in (("fine", 3), ("coarse", 2)):
        grid(side).to_file(tmp_path / "m.gpkg", layer=layer)
    with pytest.raises(InputError, match="several layers"):
        read_regions(tmp_path / "m.gpkg")


def test_what_is_no_map(save, tmp_path):
    grid().to_file(tmp_path / "m.shp")
    (tmp_path / "m.dbf").unlink()
    points = grid().set_geometry(shapely.points(np.ones((9, 2))))
    for source, message in [
        (tmp_path / "m.shp", r"needs m\.dbf"),
        (save(grid().to_json()[:-40], "cut.geojson"), "cut short"),
        (save("<kml/>", "other.geojson"), "not GeoJSON"),
        (save(json.dumps({"type": "FeatureCollection", "features": []}), "e.geojson"), "no shapes"),
        (save("3\n1 1\n2\n2 1\n1\n", "cut.gal"), "cut short"),
        (save("2\n1 2\n2\n2 1\n1\n", "count.gal"), "that many neighbours"),
        (save("a,b,c\n1,2,3\n"), "two columns"),
        (save("from,to,weight\n1,2,0\n", "zero.csv"), "is zero"),
        (save("7,\n1,2\n2,10\n", "island first.csv"), "Add a header"),
        (save("a,b\n1,2\n,3\n", "merged cells.csv"), "blank in row 3"),
        (save(grid().to_json().replace('"Feature"', '"Area"', 1), "odd.geojson"), "8 of its 9"),
        (points, "no polygons"),
    ]:
        with pytest.raises(InputError, match=message):
            read_regions(source, column="area")


def test_a_shapefile_cut_short_is_refused(tmp_path):
    for part in (".shp", ".shx", ".dbf"):
        grid().to_file(tmp_path / "m.shp")
        path = (tmp_path / "m").with_suffix(part)
        path.write_bytes(path.read_bytes()[:-40])
        with pytest.raises(InputError, match="cut short"):
            read_regions(tmp_path / "m.shp", column="area")


@pytest.mark.parametrize("name", ["map.shp", "map.gpkg", "map.geojson"])
def test_row_numbers_do_not_pass_for_ids(tmp_path, name):
    grid().to_file(tmp_path / name)
    with pytest.raises(InputError, match="'id'"):
        read_regions(tmp_path / name, key="id")
    grid(ID=range(11, 20)).to_file(tmp_path / name)
    assert read_regions(tmp_path / name, key="id").names == [*map(str, range(11, 20))]


@pytest.mark.parametrize(
    ("name", "option"), [("map.gpkg", {"FID": "id"}), ("map.geojson", {"ID_FIELD": "id"})]
)
def test_features_own_ids_name_the_areas(tmp_path, name, option):
    grid(id=range(11, 20), area=range(9)).to_file(tmp_path / name, **option)
    assert read_regions(tmp_path / name, key="id").names == [*map(str, range(11, 20))]


def test_a_gap_just_too_wide_to_bridge_is_noted():
    regions = read_regions(grid(gap=0.02), column="area")
    assert not len(regions.pairs)
    assert "narrow gap" in regions.notes[0] and "12 pairs" in regions.notes[0]  # a rook's moves
    boxes = [shapely.box(left, 0, right, 1) for left, right in [(0, 1), (1, 1.02), (1.02, 2)]]
    strip = geopandas.GeoDataFrame({"area": [1, 2, 3]}, geometry=boxes)
    assert not read_regions(strip, column="area").notes


@pytest.mark.parametrize("name", ["m.shp", "m.gpkg", "m.zip"])
def test_a_path_is_not_taken_for_an_address(tmp_path, name):
    (tmp_path / "in").mkdir()
    grid().to_file(tmp_path / "in" / name.replace("zip", "shp"))
    shutil.move(shutil.make_archive(tmp_path / "m", "zip", tmp_path / "in"), tmp_path / "in")
    for file in list((tmp_path / "in").iterdir()):
        file.rename(file.with_name(f"v;{file.name}"))
    folder = (tmp_path / "in").rename(tmp_path / "new!")
    assert pairs(read_regions(folder / f"v;{name}", column="area")) == KING


@pytest.mark.parametrize(
    ("town", "saved", "declared", "given"),
    [
        ("Plzeň", "utf-8", False, None),
        ("Plzeň", "utf-8", False, "cp1250"),
        ("Plzeň", "cp1250", False, "cp1250"),
        ("Plzeň", "cp1250", True, "cp1251"),
        ("Тула", "cp1251", False, "cp1251"),
        ("Vandœuvre", "cp1252", False, None),
    ],
)
def test_a_shapefiles_encoding(tmp_path, town, saved, declared, given):
    grid(1, area=[town], code=[1]).to_file(tmp_path / "m.shp", encoding=saved)
    if not declared:
        (tmp_path / "m.cpg").unlink()
    regions = read_regions(tmp_path, column="area", options=ReadOptions(encoding=given))
    assert regions.names == [town] and bool(regions.notes) == (saved == "cp1252")
    assert not read_regions(tmp_path, column="code").notes
    if saved == "cp1251":
        with pytest.raises(InputError, match=f"{town}.*--encoding"):
            read_regions(tmp_path, column="area")


@pytest.mark.parametrize("saved", ["utf-8", "cp1250"])
def test_the_datas_options_reach_a_list_only_where_needed(save, saved):
    path = save("a,b\nPlzeň,Brno\n", encoding=saved)
    options = ReadOptions(encoding="cp1250", separator=";", header_row=3)
    assert read_regions(path, options=options).names == ["Brno", "Plzeň"]


def test_a_projection_with_an_accent_and_a_zip_with_a_part_cut_short(tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    grid().to_crs(2154).to_file(folder / "m.shp")
    (folder / "m.prj").write_bytes((folder / "m.prj").read_bytes().replace(b"RGF", b"R\xe9seau"))
    assert pairs(read_regions(folder / "m.prj", column="area")) == KING
    (folder / "m.shp").write_bytes((folder / "m.shp").read_bytes()[:-40])
    with pytest.raises(InputError, match=r"m\.shp is cut short"):
        read_regions(shutil.make_archive(tmp_path / "m", "zip", folder), column="area")
