"""The result of `build`."""

import json
import os
import zlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from credibly.facade import Facade
from credibly.io.base.files import is_path
from credibly.io.output.display import html_page, json_rows, told
from credibly.io.output.paths import check_output, write_text
from credibly.pricing.api import PricingFit, PricingModel
from credibly.pricing.model.current import CurrentTariff
from credibly.pricing.tariff.observed import Observed

INTERVALS = (
    "The terms and their scales were chosen on these same data, and the intervals take them as "
    "given. So the intervals are a little narrow, and say nothing of the terms that were left out."
)
_SEAL = "# Written by credibly build ({:08x}). Edit it, and fit again with credibly fit --spec.\n"


@dataclass(frozen=True)
class BuildRecord:
    """`sections` are those of its spec file, but for the model."""

    held_out: Observed | None
    sections: dict[str, dict[str, Any]]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Build(Facade[BuildRecord]):
    """The result of `build`.

    Attributes:
        model: the model that was chosen. Its formulas can be edited, and fitted again.
        fit: its fit to all the policies.
        steps: each term that was tried, its gain in log marginal likelihood, and whether it was
            kept.
        sizes: the trade between size and accuracy. A first search leaves out a fifth of the
            policies; this has its terms in order, with the tables and rows so far, the deviance on
            that fifth, and the share of the search's whole gain.
        notes: what was done with the columns, and what the intervals leave out.
    """

    model: PricingModel
    fit: PricingFit
    steps: pd.DataFrame
    sizes: pd.DataFrame
    notes: list[str]

    def write_spec(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a spec file, which repeats this fit until it is edited.

        Args:
            path: the file to write. Data that was given as a frame must be named in it by hand.
        """
        check_output(Path(path), [])
        given = {
            f.name: v for f in fields(self.model) if (v := getattr(self.model, f.name)) != f.default
        }
        priors = given.pop("priors", {})
        sections = self._record.sections | {"model": given, "priors": priors}
        lines = []
        for name in ("data", "model", "priors", "sampling"):
            entries = [
                _entry(k, v, Path(path).parent) for k, v in sections[name].items() if v is not None
            ]
            lines += ["", f"[{name}]", *entries] * bool(entries)
        body = "\n".join(lines) + "\n"
        write_text(_SEAL.format(zlib.crc32(body.encode())) + body, Path(path))

    def to_dict(self) -> dict[str, Any]:
        """What `credibly build --json` prints."""
        return {
            "frequency": self.model.frequency,
            "severity": self.model.severity,
            "steps": json_rows(self.steps),
            "sizes": json_rows(self.sizes),
            "seed": self.fit.audit.seed,
            "converged": self.fit.converged,
            "warnings": self.fit.warnings,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return "\n".join([shown_text(self), "", *told(self.fit.warnings, self.notes)])

    def _repr_html_(self) -> str:
        return html_page(_heading(self), self.fit.warnings, shown_tables(self), self.notes)


def is_unedited_spec(path: Path) -> bool:
    first, _, body = path.read_text(encoding="utf-8", errors="replace").partition("\n")
    return f"{first}\n" == _SEAL.format(zlib.crc32(body.encode()))


def shown_text(built: Build) -> str:
    tables = [f"{name}\n{table.to_string(index=False)}" for name, table in shown_tables(built)]
    return "\n\n".join([_heading(built), *tables])


def shown_tables(built: Build) -> list[tuple[str, pd.DataFrame]]:
    steps = built.steps[built.steps["kept"] | ~built.steps["term"].str.startswith("pair(")]
    steps = steps.assign(
        gain=steps["gain"].map("{:z,.1f}".format),
        kept=steps["kept"].map({True: "yes", False: "no"}),
    )
    sizes = built.sizes.assign(
        deviance=built.sizes["deviance"].map("{:.5g}".format),
        share=built.sizes["share"].map("{:z.1%}".format, na_action="ignore").fillna(""),
    )
    tables = {
        "Terms, and what each gains beside the others; of the pairs, those that were kept": steps,
        "Size against accuracy, in a first search, scored on the fifth that it left out": sizes,
    }
    return [(name, table) for name, table in tables.items() if len(table)]


def _heading(built: Build) -> str:
    audit = built.fit.audit
    return f"Built from {audit.rows_used:,} rows and {audit.claims:,.0f} claims, seed {audit.seed}"


def _entry(key: str, value: Any, folder: Path) -> str:
    if key == "development":
        return (
            f"{key} = {{ {', '.join(f'{year} = {factor!r}' for year, factor in value.items())} }}"
        )
    if key in ("policies", "claims", "regions") or isinstance(value, CurrentTariff):
        value = value.path if isinstance(value, CurrentTariff) else value
        if not is_path(value):
            return (
                f'# {key} = "..."  # These were not given as a file. Save them, and name it here.'
            )
        value = Path(value).expanduser().absolute()
        if value.anchor == folder.absolute().anchor:
            value = Path(os.path.relpath(value, folder))
        value = value.as_posix()
    text = json.dumps(value, ensure_ascii=False)
    if key in ("frequency", "severity") and ") + " in text:
        text = '""' + text.replace(") + ", ")\n    + ") + '""'
    return f"{key if key.isidentifier() else json.dumps(key)} = {text}"
