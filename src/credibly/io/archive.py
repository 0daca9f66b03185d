"""The model file: a zip of one JSON document and NumPy arrays."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.io.output import atomic_output


def write_archive(
    path: str | Path, document: dict[str, Any], arrays: dict[str, np.ndarray], *, version: int
) -> None:
    with atomic_output(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        head = {"version": version, "document": document, "arrays": list(arrays)}
        archive.writestr("model.json", json.dumps(head))
        for at, array in enumerate(arrays.values()):
            with archive.open(f"{at}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)


def read_archive(
    path: str | Path, *, newest: int
) -> tuple[int, dict[str, Any], dict[str, np.ndarray]]:
    try:
        with zipfile.ZipFile(path) as archive:
            head = json.loads(archive.read("model.json"))
            names = enumerate(head["arrays"])
            arrays = {name: np.load(archive.open(f"{at}.npy")) for at, name in names}
    except (OSError, zipfile.BadZipFile, KeyError) as error:
        raise InputError(f"{path} is not a model file: {error}") from None
    if head["version"] > newest:
        raise InputError(f"{path} is from a newer release.")
    return head["version"], head["document"], arrays
