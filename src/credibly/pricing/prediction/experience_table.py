"""The table that explains experience rating to an underwriter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from credibly.errors import InputError
from credibly.pricing.model.part import Part
from credibly.pricing.prediction.experience import EffectLaw


def experience_table(
    part: Part | None, years: Sequence[float], claims: Sequence[int], frequency: float
) -> pd.DataFrame:
    """Factors on a new policy's frequency, for one whose rating factors give it `frequency`."""
    if part is None or part.design.experience is None:
        raise InputError("The table needs a frequency formula with an experience() term.")
    spans, counts = np.array(years, float), np.array(claims, float)
    if not (0 < frequency < np.inf and spans.size and ((spans > 0) & (spans < np.inf)).all()):
        raise InputError("The years insured and the yearly frequency must be positive numbers.")
    if not (counts.size and ((counts >= 0) & (counts <= 1e6) & (counts == counts.round())).all()):
        raise InputError("The numbers of claims must be whole numbers, from 0 to a million.")
    law = EffectLaw(part)
    rows = []
    for span in spans:
        log_loads = np.tile(np.log(span * frequency / law.average), (len(counts), 1))
        rows.append((law.posteriors(counts, log_loads)[:, 0] / law.average).mean(axis=1))
    index, columns = pd.Index(list(years), name="years"), pd.Index(list(claims), name="claims")
    return pd.DataFrame(rows, index, columns)
