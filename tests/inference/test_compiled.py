import os
import subprocess
import sys

_HEAD = "from credibly.inference.compiled import compiled\n"


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    caller = "from callee import rate\n@compiled\ndef twice(): return 2 * rate()\n"
    (tmp_path / "caller.py").write_text(_HEAD + caller)
    script = "from caller import twice; print(twice(), len(twice.stats.cache_hits))"

    def answer_and_cache_hits(rate):
        (tmp_path / "callee.py").write_text(f"{_HEAD}@compiled\ndef rate(): return {rate}\n")
        done = subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            check=True,
        )
        return [*map(int, done.stdout.split())]

    assert answer_and_cache_hits(1) == [2, 0]
    assert answer_and_cache_hits(10) == [20, 0]
    assert answer_and_cache_hits(10) == [20, 1]
