"""The colours of plots and workbooks. A workbook should not wait for Matplotlib."""

# Distinct to colour-blind readers (Okabe and Ito).
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", "#555555")
INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
