"""A progress bar on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any


@contextmanager
def progress_bar(title: str, total: int | None, is_shown: bool | None) -> Iterator[Any]:
    """Yields a function to call at each step. By default the bar shows only to a person."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    is_watched = console.is_terminal or console.is_jupyter
    if not (is_watched if is_shown is None else is_shown):
        yield lambda steps=1: None
        return
    with Progress(console=console, transient=is_watched, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield partial(bar.advance, task)
