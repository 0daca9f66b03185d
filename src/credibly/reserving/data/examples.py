"""A real triangle to try the methods on."""

import numpy as np

from credibly.facade import facade
from credibly.io.triangles.axes import Origins
from credibly.reserving.data.triangle import Triangle
from credibly.reserving.data.triangle_record import TriangleRecord

_PAID = [
    [22190, 60834, 85104, 100151, 108812, 114967, 118790, 121558, 123492, 125049],
    [26542, 77798, 106407, 122422, 133359, 138599, 143029, 145712, 147358],
    [32977, 100494, 134886, 157758, 168991, 178065, 182787, 187760],
    [38604, 114428, 157103, 181322, 197411, 208804, 213396],
    [42466, 125820, 164776, 189045, 204377, 213904],
    [46447, 116764, 154897, 179419, 193676],
    [41368, 100344, 132021, 151081],
    [35719, 83216, 111268],
    [28746, 66033],
    [25265],
]


def workers_compensation() -> Triangle:
    """State Farm's paid workers' compensation losses at the end of 1997, in thousands of dollars.

    From NAIC Schedule P, as printed in Table 1 of Lally and Hartman (2018).
    """
    record = TriangleRecord(
        amounts=np.array([row + [np.nan] * (10 - len(row)) for row in _PAID]),
        is_cumulative=True,
        periods=Origins.regular(12 * np.arange(1988, 1998), 12, dated=True),
        ages=12 * np.arange(1, 11),
        name="State Farm workers' compensation",
    )
    return facade(Triangle, record)
