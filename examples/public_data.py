"""Where the examples find the public data sets, which are not part of the project."""

import os
from pathlib import Path

DATA = Path(os.environ.get("CREDIBLY_SHARED", Path(__file__).parents[2] / "shared")) / "data"
