"""Runs the command line in this process, and the code of a page of the docs."""

import contextlib
import io
import os
import re
import shlex
import sys
import textwrap
from pathlib import Path
from unittest import mock

from credibly.cli.main import main

DOCS = Path(__file__).parents[1] / "docs"
CLUSTER_PAGE = "guides/cluster.md"
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def run_command(line):
    """The exit code, standard output and standard error of `credibly` with these arguments."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["credibly", *shlex.split(line, comments=True)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            return stop.code or 0, out.getvalue(), err.getvalue()
    raise AssertionError("the command did not exit")


def run_page(name, folder, **given):
    """Run a page's blocks in order, in `folder`, and return the names that its Python made.

    Among them, `PRINTED` has what was printed just before each `output` block.

    `python` blocks share their names, which start with those `given`. In an `sh` block, each line
    is `credibly ...` or `cd ...`. A `toml` or `csv` block whose first line is `# name` is saved
    under that name. Other blocks are only shown.
    """
    names, ran, printed = dict(given, PRINTED=[]), 0, io.StringIO()
    with contextlib.chdir(folder):
        for language, code in BLOCK.findall((DOCS / name).read_text(encoding="utf-8")):
            ran += language in ("python", "sh")
            if language == "python":
                with contextlib.redirect_stdout(printed := io.StringIO()):
                    exec(compile(textwrap.dedent(code), name, "exec"), names)
            elif language == "output":
                names["PRINTED"].append(printed.getvalue())
            elif language == "sh":
                for line in filter(None, code.replace("\\\n", " ").splitlines()):
                    _run_line(line)
            elif language in ("toml", "csv") and (title := re.match(r"# (\S+\.\w+)\n", code)):
                Path(title[1]).write_text(code[title.end() :], encoding="utf-8")
    assert ran, f"{name} has no code"
    return names


def _run_line(line):
    program, _, arguments = line.partition(" ")
    if program == "cd":
        os.chdir(arguments)
    elif program != "#":
        assert program == "credibly", f"cannot run: {line}"
        code, _, err = run_command(arguments)
        assert code == 0, f"{line}\n{err}"
