"""Opens whatever was saved, without importing the side of the library that it does not need."""

import os
from typing import Any

from credibly.io.output.archive import RESERVE, holds


def load(path: str | os.PathLike[str]) -> Any:
    """Open a pricing model or a reserve that `save` or a command wrote.

    Args:
        path: the file.
    """
    if holds(path, RESERVE):
        from credibly.reserving.results.result import load_reserve

        return load_reserve(path)
    from credibly.pricing.api import load as load_model

    return load_model(path)
