"""The HTML report of a back-test."""

from pathlib import Path

import pandas as pd

from credibly.facade import record_of
from credibly.reporting.html import HtmlTable, Picture, Report, Section
from credibly.reporting.reserving.reserve_plots import backtest_percentiles
from credibly.reserving.backtesting import (
    Backtest,
    backtest_heading,
    comparable_scores,
    figure,
    shown_scores,
)

_FEW_TRIANGLES = 20
_HEADINGS = {
    "method": "Method",
    "triangles": "Triangles",
    "rmse": "RMSE",
    "error": "Reserve error",
    "mape": "MAPE",
    "crps": "CRPS",
    "crps_ratio": "CRPS ratio",
    "coverage": "Coverage",
    "ks": "KS",
    "ks_critical": "KS limit",
    "actual": "Actual",
    "mean": "Mean",
    "sd": "SD",
    "lower": "From",
    "upper": "To",
    "percentile": "Percentile",
}
_MEANINGS = (
    "RMSE is over the hidden cells, and MAPE is the median's absolute error as a share of the "
    "ultimate. CRPS scores the whole distribution. Its ratio to Mack's is a geometric mean, in "
    "which small triangles count as much as large ones. Lower is better for these. The reserve "
    "error, the mean less the outcome, should be near zero, and coverage near the interval's "
    "level. KS is the distance of the outcomes' percentiles from uniform; beyond its limit, "
    "calibration is rejected at 5%."
)


def _table(frame: pd.DataFrame) -> HtmlTable:
    frame = frame.dropna(axis=1, how="all").rename(columns=_HEADINGS)
    figures = {name: figure for name, column in frame.items() if column.dtype.kind == "f"}
    return HtmlTable(
        frame, formats=figures | dict.fromkeys(["MAPE", "Coverage", "Percentile"], "{:.1%}")
    )


def _answer(backtest: Backtest, summary: pd.DataFrame) -> str:
    if summary.empty:
        return "No triangle was answered by every method, so the methods cannot be compared."
    # By the ratio where there is one, so that the largest triangle does not decide alone.
    best = summary.sort_values(["crps_ratio", "crps"]).iloc[0]
    measure = "CRPS" if best["triangles"] == 1 or pd.isna(best["crps_ratio"]) else "CRPS ratio"
    lead = f"{best['method']} has the lowest {measure}. " * (len(summary) > 1)
    level = f"{100 * backtest.level:g}%"
    if best["triangles"] == 1:
        score = comparable_scores(backtest).set_index("method").loc[best["method"]]
        return (
            f"{lead}The hidden amount was {figure(score['actual'])}; {best['method']} expected "
            f"{figure(score['mean'])}, with a {level} interval from {figure(score['lower'])} to "
            f"{figure(score['upper'])}."
        )
    verdict = "consistent" if best["ks"] <= best["ks_critical"] else "not consistent"
    return (
        f"{lead}Over {best['triangles']:,} triangles, the {level} intervals of {best['method']} "
        f"held {best['coverage']:.0%} of the outcomes, and its percentiles are {verdict} with a "
        f"calibrated model (KS {best['ks']:.3f}, limit {best['ks_critical']:.3f})."
    )


def write_backtest(backtest: Backtest, path: Path) -> None:
    summary, count = backtest.summary(), comparable_scores(backtest).index.nunique()
    keys = list(record_of(backtest).triangles.by)
    warnings = list(record_of(backtest).triangles.notes)
    sections = [Section("By method", [_table(shown_scores(backtest)), _MEANINGS])]
    if count < _FEW_TRIANGLES:
        warnings.append("So few outcomes say little about which method is better, or calibrated.")
    if count > 1:
        caption = (
            "A calibrated method stays between the dashed lines. An S shape means too narrow a "
            "range, and dots below the diagonal too high a reserve."
        )
        sections.append(Section("Calibration", [Picture(backtest_percentiles(backtest), caption)]))
    for key in keys:
        if 1 < backtest.scores[key].nunique() <= min(12, count / 2):
            sections.append(Section(f"By {key}", [_table(backtest.summary(by=key))]))
    if len(backtest.failures):
        warnings.append(
            f"Fits without an answer: {len(backtest.failures)}. The methods are compared on the "
            "triangles that all of them answered."
        )
        sections.append(Section("No answer", [HtmlTable(backtest.failures)]))
    if unconverged := int((~backtest.scores["converged"]).sum()):
        warnings.append(f"Fits that have not converged, but are scored: {unconverged}.")
    Report(
        title="Back-test of reserving methods",
        subtitle=backtest_heading(backtest),
        answer=_answer(backtest, summary),
        warnings=warnings,
        sections=sections,
        audit=backtest.audit(),
    ).write(path)
