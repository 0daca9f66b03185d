"""The files that a command writes: checked before the work, and named after it."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from credibly.errors import InputError

Output = str | Path | None


def check_outputs(
    inputs: Sequence[Any],
    table: Output = None,
    report: Output = None,
    *,
    others: Sequence[tuple[Output, Sequence[str] | None]] = (),
) -> None:
    """Each output given can be written, and replaces neither an input nor another output.

    `others` pairs a path with the extensions that it may have, or with None for any.
    """
    from credibly.io.output.paths import TABLE_SUFFIXES, check_output

    outputs = [*others, (table, TABLE_SUFFIXES), (report, (".html",))]
    for path, suffixes in outputs:
        if path is not None:
            check_output(path, inputs, suffixes)
    check_distinct(*(path for path, _ in outputs))


def check_distinct(*outputs: Output) -> None:
    from credibly.io.output.paths import resolved

    paths = [resolved(path) for path in outputs if path is not None]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"Two outputs would both be written to {repeated[0]}. Rename one.")


def say_written(*outputs: Output) -> None:
    if written := [str(path) for path in outputs if path is not None]:
        print(f"Wrote {', '.join(written)}", file=sys.stderr)


def check_model_name(out: Path) -> None:
    from credibly.io.output.paths import TABLE_SUFFIXES

    if out.suffix.lower() in (*TABLE_SUFFIXES, ".html"):
        raise InputError(
            f"--out names the model file, which is not a {out.suffix} file. Give a name such as "
            f"{out.stem}.credibly. Premiums come from `credibly price`, and a report from --report."
        )
