"""Limits on input, far above real use, so that a damaged file is refused before it fills memory."""

MB = 1 << 20

MAX_LINE_BYTES = 16 * MB
MAX_COLUMNS = 16_384  # as in Excel
MAX_SHEET_CELLS = 30_000_000  # in the rectangle from A1 to the furthest cell
MAX_GRID_CELLS = 5_000_000  # where a file is read cell by cell, as a triangle is
MAX_UNPACKED_BYTES = 2048 * MB  # a workbook, a zipped map or a JSON table
MAX_MODEL_BYTES = 16_384 * MB
MAX_MODEL_DOCUMENT_BYTES = 512 * MB
MAX_MODEL_ARRAYS = 10_000
MAX_NEIGHBOUR_CANDIDATES = 20_000_000  # pairs of areas whose bounding boxes meet

# Real workbooks unpack to 5 to 20 times their size. Small files may unpack to any multiple.
MAX_UNPACKING_RATIO = 100
RATIO_APPLIES_FROM_BYTES = 64 * MB
