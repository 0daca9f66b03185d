"""How kernels are compiled, and elementary functions that the compiler can vectorise."""

# This layer imports no pathlib.
# ruff: noqa: PTH103, PTH110, PTH118, PTH120, PTH123

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core.serialize import dumps

_fingerprints: dict[str, str] = {}


def _fingerprint(function: Callable[..., Any]) -> str:
    """Of the source of a kernel's module, and of the modules of kernels that this imports."""
    if (name := function.__module__) not in _fingerprints:
        names = function.__globals__
        homes = {home.__name__ for home in map(inspect.getmodule, list(names.values())) if home}
        digest = hashlib.sha256(names["__loader__"].get_data(names["__file__"]))
        for home in sorted(homes & _fingerprints.keys()):
            digest.update(_fingerprints[home].encode())
        _fingerprints[name] = digest.hexdigest()[:8]
    return _fingerprints[name]


class _Sealed:
    """A kernel's cache files, with a checksum. Numba alone fails on damaged ones, or runs them."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush
        # Those beside the package, which this user may only be able to read.
        self.shared: Any = None

    def load(self, key: Any) -> Any:
        """None, which makes Numba compile again, unless an entry is sound."""
        for files in filter(None, (self._files, self.shared)):
            with suppress(Exception):  # a damaged pickle can raise anything
                digest, packed = files.load(key)
                if hashlib.sha256(packed).digest() == digest:
                    saved_for, code = pickle.loads(packed)
                    # Two processes that compile at once can give one file to two signatures.
                    if saved_for == key:
                        return code
        return None

    def save(self, key: Any, code: Any) -> None:
        packed = dumps((key, code))
        entry = hashlib.sha256(packed).digest(), packed
        try:
            self._files.save(key, entry)
        except Exception:
            with suppress(OSError):  # on a full disk, the kernel runs uncached
                self._files.flush()
                self._files.save(key, entry)


def compiled(function: Callable[..., Any], *, inline: bool = False) -> Any:
    """Compile to machine code that releases the GIL, cached on disk where a folder is writable.

    Sums may be reordered, but infinities and NaN keep their meaning.
    """
    # Numba checks only a kernel's own file, so after an upgrade it would run the old code of
    # the kernels called from other files. It names the cache after the function.
    function.__qualname__ += f"_{_fingerprint(function)}"
    jit = partial(
        numba.njit,
        nogil=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"},
        forceinline=inline,
        no_cfunc_wrapper=True,
    )
    try:
        kernel = jit(cache=True)(function)
    except RuntimeError:  # neither the package's folder nor the user's can be written
        kernel, before = jit(cache=False)(function), numba.config.CACHE_DIR
        with suppress(OSError, RuntimeError, AttributeError):
            numba.config.CACHE_DIR = _private_folder()
            kernel = jit(cache=True)(function)
        numba.config.CACHE_DIR = before
    # Numba has no public hook. Without this one, or with its compiler off, kernels still run.
    with suppress(AttributeError, TypeError):
        cache, files = kernel._cache, kernel._cache._cache_file
        cache._cache_file = sealed = _Sealed(files)
        if not numba.config.CACHE_DIR:
            stamp = cache._impl.locator.get_source_stamp()
            sealed.shared = type(files)(_beside(function), cache._impl.filename_base, stamp)
    return kernel


def _beside(function: Callable[..., Any]) -> str:
    return os.path.join(os.path.dirname(inspect.getfile(function)), "__pycache__")


def _private_folder() -> str:
    """A temporary folder that only this user can write, since what it holds will be run."""
    folder = os.path.join(tempfile.gettempdir(), f"credibly-kernels-{os.getuid()}")
    os.makedirs(folder, 0o700, exist_ok=True)
    found = os.lstat(folder)
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def is_first_use(kernel: Any) -> bool:
    """True once for each cache and version of a kernel, whichever process asks."""
    with suppress(OSError, AttributeError, TypeError):
        name = f"{kernel.__qualname__}.{sys.implementation.cache_tag}.{numba.__version__}.used"
        shared = os.path.join(_beside(kernel.py_func), name)
        if numba.config.CACHE_DIR or not os.path.exists(shared):
            with open(os.path.join(kernel.stats.cache_path, name), "x"):
                return True
    return False


inlined = partial(compiled, inline=True)
# For a few lines around a large kernel, which would else be compiled once more within them.
pasted: Any = numba.njit(inline="always")

_LOG2 = 0.6931471805599453
# Adding this to a whole number leaves that number, plus the exponent bias, in the low bits.
_EXPONENT_SHIFT = 2.0**52 + 1023


@inlined
def exp(x: float) -> float:
    """e**x to 1e-13, saturating near the limits of a float. The C library's does not vectorise."""
    x = -708.0 if x < -708.0 else x
    x = 709.0 if x > 709.0 else x
    k = np.rint(x * (1 / _LOG2))
    r = x - k * _LOG2
    # Least squares at Chebyshev's nodes, in pairs of terms that need not wait for each other.
    q, p = r * r, 2.48826215735536e-05 + r * 2.764079723694552e-06
    p = (0.0013888806720450024 + r * 0.00019841168508655913) + q * p
    p = (0.0416666669957424 + r * 0.008333333387123014) + q * p
    p = (0.4999999999958828 + r * 0.1666666666654862) + q * p
    p = (1.0 + r * 1.0000000000000049) + q * p
    return p * np.int64(np.float64(k + _EXPONENT_SHIFT).view(np.int64) << 52).view(np.float64)


@inlined
def log(x: float) -> float:
    """The logarithm of a positive, finite, normal number, to 1e-13."""
    bits = np.float64(x).view(np.int64)
    # The exponent that leaves a mantissa between sqrt(1/2) and sqrt(2).
    k = (bits - 0x3FE6A09E667F3BCD) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    t = s * s
    p = 1 / 9 + t * (1 / 11 + t * (1 / 13 + t * (1 / 15)))
    return np.int32(k) * _LOG2 + 2.0 * s * (1.0 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * p))))


@compiled
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def add(target: np.ndarray, times: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += times * source[i]
