"""Our own workbook, folder of CSV files and JSON, read back with whatever was changed by hand."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from credibly.errors import InputError
from credibly.formula.numbers import TRANSFORMS
from credibly.io.base.files import reading
from credibly.io.base.names import loose
from credibly.io.base.options import ReadOptions
from credibly.io.base.text import listed
from credibly.io.readers.grid import Grid, read_grid
from credibly.io.tables.blanks import BLANK
from credibly.pricing.data.exposure import PER_YEAR, Exposure
from credibly.pricing.model.loadings import Loadings
from credibly.pricing.tariff.export import OLD, RESERVED_SHEETS, SEPARATOR, WARNING
from credibly.pricing.tariff.rating_tables import (
    CURRENT,
    INDICATED,
    PRICE_NAMES,
    TOTALS,
    PolicyLimit,
    RatingTables,
    TariffOrigin,
    given_tariff,
)
from credibly.pricing.tariff_files.pages import TariffCell, TariffPage
from credibly.pricing.tariff_files.tables import FactorForm, TableReader, TableSide, WrittenTable

_VALUES = (*TOTALS, *PRICE_NAMES, INDICATED, CURRENT)
_CHOICES = {
    "kind": ("levels", "bands", "values", "zones"),
    "scale": ("linear", *TRANSFORMS),
    "beyond": ("flat", "straight"),
    "exposureunit": tuple(PER_YEAR),
    "part": tuple(PRICE_NAMES),
}
Entry = Mapping[str, TariffCell]


@dataclass
class WrittenTariff:
    """A tariff's pages. `current` reads the tariff from which a limit on each policy counts.
    `exposure` and `blanks` are where the first releases kept them."""

    name: str
    base: TariffPage
    factors: TariffPage | None
    tables: list[TariffPage]
    current: Callable[[], "WrittenTariff"]
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    exposure: Exposure | None = None
    blanks: dict[str, Any] = field(default_factory=dict)


def of_folder(folder: Path, options: ReadOptions) -> WrittenTariff:
    grids = {path.stem: read_grid(path, options) for path in sorted(folder.glob("*.csv"))}
    remarks = [str(row[0]) for row in grids.pop("notes").cells] if "notes" in grids else []
    written = _of_grids(folder.name, grids, lambda: of_folder(folder / CURRENT, options))
    written.warnings = [text.removeprefix(WARNING) for text in remarks if text.startswith(WARNING)]
    return written


def of_workbook(
    path: Path, sheets: list[str], options: ReadOptions, prefix: str = ""
) -> WrittenTariff:
    own = [name for name in sheets if name.startswith(OLD) == bool(prefix)]
    unread = set(RESERVED_SHEETS) - {"Base rate", "Base levels", "Notes"}
    grids = {
        name.removeprefix(prefix): read_grid(path, replace(options, sheet=name))
        for name in own
        if name not in unread
    }
    remarks = (
        [row[:2] for row in grids.pop("Notes").cells if len(row) > 1] if "Notes" in grids else []
    )
    written = _of_grids(path.name, grids, lambda: of_workbook(path, sheets, options, OLD))
    written.warnings = [str(text) for item, text in remarks if item == "Warning"]
    if (text := str(dict(remarks).get("Exposure", "one year a row"))) != "one year a row":
        column, _, unit = text.rpartition(", in ")
        written.exposure = Exposure(column, unit) if unit in PER_YEAR and column else Exposure(text)
    return written


def _of_grids(
    name: str, grids: dict[str, Grid], current: Callable[[], WrittenTariff]
) -> WrittenTariff:
    found: dict[str, TariffPage | None] = {"baserate": None, "baselevels": None}
    tables, notes = [], [note for grid in grids.values() for note in grid.notes]
    for title, grid in grids.items():
        if loose(title) in found:
            found[loose(title)] = TariffPage.of(
                grid, lambda texts: bool({"rate", "kind", "base_level"} & {*texts})
            )
        elif page := TariffPage.of(grid, lambda texts: bool({*PRICE_NAMES, "zone"} & {*texts[1:]})):
            tables.append(page)
        else:
            notes.append(f"{grid.name} has no column of relativities, and is not read.")
    if found["baserate"] is None:
        raise InputError(
            f"{name} has no table of base rates, so it is no whole tariff. Restore it."
        )
    return WrittenTariff(name, found["baserate"], found["baselevels"], tables, current, notes=notes)


def read_json(path: Path) -> Any:
    try:
        with reading(path):
            return json.loads(path.read_bytes())
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON: {error}. Correct it there.") from None


def of_record(name: str, record: Any) -> WrittenTariff:
    def part(key: str, within: Any = record) -> dict[str, Any]:
        if not isinstance(within, dict) or not isinstance(found := within.get(key) or {}, dict):
            raise InputError(f"{name} is not a tariff as credibly writes it: see its {key!r}.")
        return found

    rates = [{"part": key, **part(key, part("base"))} for key in part("base")]
    rates[-1:] = [last | part("terms") for last in rates[-1:]]
    levels = [{"factor": key, "base_level": value} for key, value in part("base_levels").items()]
    zones = {
        f"{key} zones": [
            {f"{key} (level)": level, "zone": zone}
            for level, zone in part(key, part("zones")).items()
        ]
        for key in part("zones")
    }
    return WrittenTariff(
        name,
        TariffPage.of_records(f"{name} (base)", rates),
        TariffPage.of_records(f"{name} (factors)", record.get("factors", levels)),
        [
            TariffPage.of_records(f"{name} (table {key})", rows)
            for key, rows in (part("tables") | zones).items()
        ],
        lambda: of_record(f"{name}, current_tariff", part("current_tariff")),
        [str(text) for text in record.get("warnings") or ()],
        blanks=part("blanks", part("audit")),
    )


def read_own(written: WrittenTariff) -> tuple[RatingTables, list[str]]:
    """The tariff, and what the user should be warned of."""
    base, terms = _base(written.base)
    entries = (
        {_needed(e, "factor").text: e for e in written.factors.entries()} if written.factors else {}
    )
    is_listed = written.factors is not None and written.factors.find("kind") is not None
    members, tables = {}, []
    for page in written.tables:
        if [heading for heading in page.headings if heading][1:] == ["zone"]:
            members[_column(page.headings[0])] = page.cells(0), page.cells(1)
        else:
            tables.append(_table(page, list(base)))
    singles = {table.columns[0]: table.sides[0] for table in tables if len(table.sides) == 1}
    forms = {c: _form(entries.get(c, {}), side, members.get(c)) for c, side in singles.items()}
    _check_whole(written, tables, entries if is_listed else None)
    reader, headline = TableReader(forms), [name for name in PRICE_NAMES if name in base][-1]
    read = reader.read(tables, headline)
    # What is not charged counts only if every table has it.
    for name in (n for n in (INDICATED, CURRENT) if not all(n in values for _, values in read)):
        base.pop(name, None)
    base = {n: rate for n, rate in base.items() if n != CURRENT or INDICATED in base}
    notes = [*written.notes, *reader.notes, *_unbalanced(tables, base)]
    if not is_listed:
        notes += _guesses(written, forms)
    limit = None
    if cell := terms.get("maxpolicychange"):
        if not 0 < cell.number() < 1:
            cell.refuse("is no limit on the change", "Give a share between 0 and 1, such as 0.1.")
        current, more = read_own(written.current())
        limit, notes = PolicyLimit(cell.number(), current), [*notes, *more]
    tariff = given_tariff(
        base,
        read,
        exposure_column=_exposure(terms) if is_listed else written.exposure,
        blanks=written.blanks if not is_listed else _blanks(entries, forms),
        loadings=_loadings(terms),
        limit=limit,
        date=terms["date"].text if "date" in terms else None,
        origin=TariffOrigin(written.name, warnings=written.warnings),
    )
    if (tariff.loadings or limit) and headline != "premium":
        raise InputError(
            f"{written.base.name} has loadings or a limit, and no premium. Remove them."
        )
    return tariff, notes


def _needed(entry: Entry, heading: str) -> TariffCell:
    if heading not in entry:
        next(iter(entry.values())).refuse(f"has no {heading} in its row", "Fill it in.")
    return entry[heading]


def _choice(entry: Entry, heading: str) -> str:
    if (cell := entry.get(heading)) and cell.text.lower() not in _CHOICES[heading]:
        cell.refuse("is not known", f"Write {' or '.join(_CHOICES[heading])}.")
    return cell.text.lower() if cell else ""


def _base(page: TariffPage) -> tuple[dict[str, float], Entry]:
    base, terms = dict[str, float](), dict[str, TariffCell]()
    for entry in page.entries():
        if _needed(entry, "part").text.lower() in base:
            entry["part"].refuse("is repeated", "Keep one of the two rows.")
        base[_choice(entry, "part")] = _needed(entry, "rate").positive("base rate")
        terms |= entry
    if len(base) not in (1, 3):
        raise InputError(
            f"{page.name} must have one base rate, or those of frequency, severity and premium."
        )
    if INDICATED in terms:
        base[INDICATED] = terms[INDICATED].positive("base rate")
        base[CURRENT] = terms[CURRENT].positive("base rate") if CURRENT in terms else np.nan
    return base, terms


def _column(heading: str) -> str:
    return heading.removesuffix(" (level)")


def _table(page: TariffPage, rates: list[str]) -> WrittenTable:
    headings, count = page.headings, 1
    while count < len(headings) and not (
        headings[count] in (*_VALUES, "")
        or headings[count].removesuffix(" from") in map(_column, headings[:count])
    ):
        count += 1
    if not page.rows:
        raise InputError(f"{page.name} has no rows. Restore them.")
    sides = []
    for at, column in enumerate(map(_column, headings[:count])):
        cells, edge = page.cells(at), page.find(f"{column} from", start=count)
        edges = None if edge is None else page.cells(edge)
        sides.append(TableSide(column, [cell.level() for cell in cells], cells, edges))
    found = {name: page.find(name, start=count) for name in (*TOTALS, *rates)}
    if lacking := [name for name in rates if name in PRICE_NAMES and found[name] is None]:
        raise InputError(
            f"{page.name} has no column {lacking[0]!r}, as the base rates have. Add it."
        )
    return WrittenTable(
        sides, {name: page.cells(at) for name, at in found.items() if at is not None}
    )


def _form(entry: Entry, side: TableSide, members: Any) -> FactorForm:
    is_numbers = all(isinstance(cell.value, int | float) for cell in side.cells)
    shown = "zones" if members else "bands" if side.edges else "values" if is_numbers else "levels"
    return FactorForm(
        _choice(entry, "kind") or shown,
        entry["baselevel"].text if "baselevel" in entry else None,
        _choice(entry, "scale").removeprefix("linear"),
        _choice(entry, "beyond") == "straight",
        members,
    )


def _check_whole(
    written: WrittenTariff, tables: list[WrittenTable], entries: Mapping[str, Entry] | None
) -> None:
    """A table that was deleted, or left by an earlier tariff, would move every price."""
    pages: dict[str, TariffPage] = {}
    for table in tables:
        name, page = ":".join(table.columns), table.sides[0].cells[0].page
        if (other := pages.setdefault(name, page)) is not page:
            raise InputError(f"{other.name} and {page.name} are both tables of {name}. Remove one.")
    if entries is None:
        return
    assert written.factors is not None
    listing = {name: entry["factor"] for name, entry in entries.items()}
    for cell in (entry["interactions"] for entry in entries.values() if "interactions" in entry):
        listing |= dict.fromkeys(cell.text.split(SEPARATOR), cell)
    for name in listing.keys() - pages.keys():
        listing[name].refuse(
            f"lists {name}, whose table is missing", "Restore it, or remove this too."
        )
    if strays := [pages[name].name for name in pages if name not in listing]:
        raise InputError(
            f"{listed(strays)} is not listed in {written.factors.name}. If it belongs to the "
            "tariff, add its factor there, or its name under interactions; else remove it."
        )


def _unbalanced(tables: list[WrittenTable], base: Mapping[str, float]) -> list[str]:
    """Where only a frequency or a severity was edited, the price has not moved."""
    places = []
    for table in tables if len(base.keys() & PRICE_NAMES.keys()) > 1 else ():
        cells = table.values[INDICATED if INDICATED in base else "premium"]
        columns = [*(table.values[name] for name in ("frequency", "severity")), cells]
        frequency, severity, premium = values = np.array(
            [[c.number() for c in own] for own in columns]
        )
        step = next(
            (10.0**-d for d in (1, 2, 3) if np.allclose(values.round(d), values, 0, 1e-9)), 0
        )
        is_off = (
            np.abs(frequency * severity - premium)
            > step * (1 + frequency + severity) / 2 + 0.005 * premium
        )
        places += [
            f"{cells[at].page.name}, {table.values['premium'][at].place}"
            for at in np.flatnonzero(is_off)
        ]
    note = (
        f"The premium is not frequency times severity in {listed(places)}. The premium is what is "
        "charged."
    )
    return [note] * bool(places)


def _guesses(written: WrittenTariff, forms: Mapping[str, FactorForm]) -> list[str]:
    numbers = [column for column, form in forms.items() if form.kind == "values"]
    start = f"{written.name} is from an earlier release, and does not say"
    return [
        f"{start} how to rate {listed(numbers, most=8)} between the listed values. They are "
        "interpolated on a linear scale, and held flat beyond the ends."
    ] * bool(numbers) + [
        f"{start} whether policies have an exposure. Each row is priced for a year, unless you "
        "give --exposure (exposure=)."
    ] * (written.exposure is None)


def _exposure(terms: Entry) -> Exposure | None:
    cell = terms.get("exposurecolumn")
    return Exposure(cell.text, _choice(terms, "exposureunit") or None) if cell else None


def _blanks(
    entries: Mapping[str, Entry], forms: Mapping[str, FactorForm]
) -> dict[str, str | float]:
    cells = {column: entry["blank"] for column, entry in entries.items() if "blank" in entry}
    return {
        column: cell.number()
        if forms[column].kind in ("bands", "values") and cell.text != BLANK
        else cell.text
        for column, cell in cells.items()
    }


def _loadings(terms: Entry) -> Loadings | None:
    given = {}
    for name in (one.name for one in fields(Loadings)):
        if cell := terms.get(loose(name)):
            given[name] = cell.number()
            try:
                Loadings(**given)
            except InputError as error:
                cell.refuse("is no loading", str(error))
    return Loadings(**given) if given else None
