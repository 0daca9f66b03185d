"""Reads a TOML file of settings, however it was saved, and checks its keys and their types."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from credibly.errors import InputError
from credibly.io.base.encodings import detect_encoding, utf8_blocks
from credibly.io.base.files import existing
from credibly.io.base.limits import MB
from credibly.io.base.text import listed, quoted

_KINDS = {
    str: "text in quotes",
    Path: "a path in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list of names in quotes",
    dict: "a table",
    date: "a date",
}
_QUOTED_PATH = re.compile(r'(?m)^[^#\n]*=\s*"[^"\n]*\\')

# For each section, the kinds of value that each key takes; None where the keys are the user's.
Schema = Mapping[str, Mapping[str, tuple[type, ...]] | None]


@dataclass(frozen=True)
class SettingsFile:
    """`sections` has every section of the schema. Paths in it lead from the working folder."""

    path: Path
    sections: dict[str, dict[str, Any]]
    notes: list[str]


def read_settings(source: Any, schema: Schema, *, default_section: str) -> SettingsFile:
    """Keys of `default_section` may also stand at the top, before any section."""
    path = existing(source)
    document, notes = parse_toml(path)
    problems, sections = [], {name: dict[str, Any]() for name in schema}
    for name, content in document.items():
        if name in schema and isinstance(content, dict):
            entries = [(name, key, value) for key, value in content.items()]
        elif isinstance(content, dict):
            problems.append(f"[{name}] is not a section.{hint(name, list(schema))}")
            continue
        elif name in schema:
            problems.append(f"{name} is a section: write [{name}], and its settings below it.")
            continue
        else:
            entries = [(default_section, name, content)]
        for section, key, value in entries:
            if problem := _problem(schema, section, key, value, sections[section]):
                problems.append(problem)
            else:
                is_path = Path in (schema[section] or {}).get(key, ())
                sections[section][key] = beside(path, value) if is_path else value
    if problems:
        raise InputError("\n".join(f"{path.name}: {problem}" for problem in problems))
    return SettingsFile(path, sections, notes)


def checked_section(
    path: Path, schema: Schema, section: str, entries: Mapping[str, Any], title: str
) -> dict[str, Any]:
    """A table within a section, named `title`, that takes the keys of another section."""
    keys = schema[section] or {}
    found = [_problem({title: keys}, title, key, value, {}) for key, value in entries.items()]
    if problems := [f"{path.name}: {problem}" for problem in found if problem]:
        raise InputError("\n".join(problems))
    return {k: beside(path, value) if Path in keys[k] else value for k, value in entries.items()}


def beside(path: Path, text: str) -> Any:
    """A path written in the file at `path`. Backslashes serve on any system."""
    if "://" in text or text.startswith("~"):
        return text
    return path.absolute().parent / text.replace("\\", "/")


def parse_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    if path.is_dir() or path.stat().st_size > MB:
        raise InputError(f"{path} is not a TOML file of settings: it is a folder, or over 1 MB.")
    try:
        encoding, notes = detect_encoding(path, None, remedy="save it as UTF-8")
    except InputError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    text = b"".join(utf8_blocks(path, encoding)).decode()
    try:
        return tomllib.loads(text), notes
    except RecursionError:
        raise InputError(f"{path.name} is nested too deeply to be read.") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        shown = f" The line is {quoted(line)}." if line else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{shown}{_advice(line)}") from None


def _advice(line: str) -> str:
    key, _, value = line.partition("=")
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return " Use straight quotes."
    if _QUOTED_PATH.search(line):
        return " Write a path with / or between single quotes."
    if value and re.search(r"[\[(:]", key) and not key.startswith(('"', "'")):
        return " Put the name before = between quotes."
    if re.match(r"\s*[^\s\d\"'\[{+-]", value):
        return " Put text between quotes; true and false are in lower case."
    return ""


def _problem(schema: Schema, section: str, key: str, value: Any, earlier: Mapping[str, Any]) -> str:
    if (keys := schema[section]) is None:
        return ""
    if key in earlier:
        return f"{key} is given twice. Keep one."
    if key not in keys:
        homes = [name for name, others in schema.items() if key in (others or ())]
        remedy = f" It belongs under [{homes[0]}]." if homes else hint(key, list(keys))
        return f"[{section}] has no setting {quoted(key)}.{remedy}"
    if not any(_is(kind, value) for kind in keys[key]):
        kinds = " or ".join(_KINDS[kind] for kind in keys[key])
        return f"{key} under [{section}] must be {kinds}, not {value!r}."
    if Path in keys[key] and not value.isprintable():
        return f"{key} is {quoted(value)}. Write a path with / or between single quotes."
    return ""


def _is(kind: type, value: Any) -> bool:
    if kind is list:
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    return type(value) in {Path: (str,), float: (int, float)}.get(kind, (kind,))


def hint(name: str, known: list[str]) -> str:
    if close := get_close_matches(name.lower().replace("-", "_"), known, n=1):
        return f" Did you mean {close[0]}?"
    return f" There are {listed(known, most=len(known))}."
