"""A table's rows for JSON, which has neither NaN nor infinity."""

import math
from typing import Any

import pandas as pd


def json_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Numbers keep every digit; a missing or infinite one becomes None."""
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [{name: _finite(value) for name, value in row.items()} for row in rows]


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and math.isinf(value) else value
