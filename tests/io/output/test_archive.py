import io
import zipfile

import numpy as np
import pytest

from credibly import InputError
from credibly.io.output.archive import read_archive, write_archive

DOCUMENT = {"levels": ["Liège", "=1+1"], "scale": 0.1 + 0.2, "prior": None}
ARRAYS = {
    "frequency/draws": np.arange(12.0).reshape(3, 4).T,
    "../codes": np.array([1, 2], dtype=">i2"),
    "empty": np.zeros((0, 3), dtype=np.float32),
    "scalar": np.array(True),
    "names": np.array(["a", "bc"]),
}


@pytest.fixture
def path(tmp_path):
    write_archive(tmp_path / "m.credibly", DOCUMENT, ARRAYS, version=2)
    return tmp_path / "m.credibly"


def assert_whole(path):
    version, document, arrays = read_archive(path, newest=3)
    assert (version, document, list(arrays)) == (2, DOCUMENT, list(ARRAYS))
    for name, array in arrays.items():
        np.testing.assert_array_equal(array, ARRAYS[name], strict=True)


def repack(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members.get(name))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def test_saving_changes_nothing_and_always_gives_the_same_bytes(path, monkeypatch):
    assert_whole(path)
    first = path.read_bytes()
    monkeypatch.setattr("time.time", lambda: 2e9)
    write_archive(path, *read_archive(path, newest=2)[1:], version=2)
    assert path.read_bytes() == first
    np.testing.assert_array_equal(np.load(path)["arrays/0"], ARRAYS["frequency/draws"])
    repack(path, "document.json", lambda same: same)
    assert_whole(path)


def test_a_newer_format_is_refused(path):
    with pytest.raises(InputError, match=r"newer release.*format 2.*up to 1"):
        read_archive(path, newest=1)


def test_no_cut_or_changed_byte_gives_another_model(path):
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at])
        with pytest.raises(InputError, match=r"cut short|not a credibly model"):
            read_archive(path, newest=3)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ (1 << at % 8)]) + whole[at + 1 :])
        try:
            assert_whole(path)  # some bytes of a zip, such as its dates, carry nothing
        except InputError as error:
            assert path.name in str(error)


def object_array(_):
    buffer = io.BytesIO()
    np.save(buffer, np.array([{}], dtype=object))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("document.json", lambda text: text.replace(b"0.3", b"0.4"), "checksum"),
        ("manifest.json", lambda text: text.replace(b": 2", b": 1"), "checksum"),
        ("manifest.json", lambda text: text.replace(b"names", b"other"), "checksum"),
        ("manifest.json", lambda _: b"[" * 100_000, "recursion"),
        ("arrays/0.npy", lambda data: data[:-1] + b"\0", "checksum"),
        ("arrays/0.npy", lambda data: data.replace(b"(4, 3)", b"(3, 4)"), "checksum"),
        ("arrays/0.npy", lambda d: d.replace(b"3), }" + b" " * 12, b"3" * 13 + b"), }"), "size"),
        ("arrays/0.npy", object_array, "plain values"),
        ("../extra.txt", lambda _: b"", "not those it lists"),
    ],
)
def test_an_altered_file_is_refused(path, name, change, reason):
    repack(path, name, change)
    with pytest.raises(InputError, match=f"altered.*{reason}"):
        read_archive(path, newest=3)
    assert list(path.parent.iterdir()) == [path]


def test_objects_are_never_stored(path):
    with pytest.raises(TypeError):
        write_archive(path, {}, {"a": np.array([{}])}, version=1)
    assert_whole(path)
