import os
import struct
import subprocess
import sys

_HEAD = "from credibly.inference.numerics.compiled import compiled\n"


def _run(script, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | environment,
        capture_output=True,
        check=True,
    )
    return [*map(float, done.stdout.split())]


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    caller = "from callee import rate\n@compiled\ndef twice(): return 2 * rate()\n"
    (tmp_path / "caller.py").write_text(_HEAD + caller)
    script = "from caller import twice; print(twice(), len(twice.stats.cache_hits))"

    def answer_and_cache_hits(rate):
        (tmp_path / "callee.py").write_text(f"{_HEAD}@compiled\ndef rate(): return {rate}\n")
        return _run(script, tmp_path)

    assert answer_and_cache_hits(1) == [2, 0]
    assert answer_and_cache_hits(10) == [20, 0]
    assert answer_and_cache_hits(10) == [20, 1]


def test_a_user_who_can_write_no_usual_folder_compiles_at_most_once(tmp_path):
    kernels = "".join(f"@compiled\ndef {name}(): return 1\n" for name in ("warmed", "other"))
    (tmp_path / "kernels.py").write_text(_HEAD + kernels)
    (temporary := tmp_path / "temporary").mkdir()
    # Permissions do not bind root, so Numba's own trial of each folder is made to fail.
    denied = (
        "import tempfile; trial = tempfile.TemporaryFile\n"
        "tempfile.TemporaryFile = lambda dir: trial() if 'credibly-kernels' in dir else open(dir)\n"
    )

    def hits_and_first_uses(start, *names):
        script = f"{start}{_HEAD[:-1]}, is_first_use\nimport kernels\n" + "".join(
            f"k = kernels.{name}; k(); print(len(k.stats.cache_hits), +is_first_use(k))\n"
            for name in names
        )
        folders = {"TMPDIR": str(temporary), "XDG_CACHE_HOME": str(tmp_path / "home")}
        return _run(script, tmp_path, NUMBA_CACHE_DIR="", **folders)

    assert hits_and_first_uses("", "warmed") == [0, 1]
    assert hits_and_first_uses(denied, "warmed", "other") == [1, 0, 0, 1]
    assert hits_and_first_uses(denied, "other") == [1, 0]
    # Code that another user could have put there is not run.
    (private,) = temporary.iterdir()
    private.chmod(0o777)
    assert hits_and_first_uses(denied, "other") == [0, 0]


def test_a_damaged_cache_is_rebuilt(tmp_path):
    # One kernel for each kind of damage, so that three processes test them all.
    rate = struct.pack("<d", 1234.5)
    damages = {
        "empty_index": ("nbi", lambda data: b""),
        "short_index": ("nbi", lambda data: data[: len(data) // 2]),
        "empty_code": ("nbc", lambda data: b""),
        "zeroed_code": ("nbc", lambda data: bytes(len(data))),
        "altered_code": ("nbc", lambda data: data.replace(rate, struct.pack("<d", 99.0))),
    }
    kernels = "".join(f"@compiled\ndef {name}(): return 1234.5\n" for name in damages)
    (tmp_path / "kernels.py").write_text(f"{_HEAD}{kernels}every = [{', '.join(damages)}]\n")
    script = "from kernels import every\nfor k in every: print(k(), len(k.stats.cache_hits))"

    assert _run(script, tmp_path) == [1234.5, 0] * len(damages)
    for name, (suffix, damage) in damages.items():
        (file,) = tmp_path.glob(f"cache/*/kernels.{name}_*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
    assert _run(script, tmp_path) == [1234.5, 0] * len(damages)
    assert _run(script, tmp_path) == [1234.5, 1] * len(damages)
