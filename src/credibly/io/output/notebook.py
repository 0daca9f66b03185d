"""HTML for a notebook, in which users' text stays text."""

from collections.abc import Iterable
from html import escape


def notebook(heading: str, blocks: Iterable[str], lines: Iterable[str] = ()) -> str:
    """A heading, then `blocks`, which are HTML already, then a list of `lines`."""
    title = f"<p><b>{escape(heading)}</b></p>" if heading else ""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    body = title + "".join(blocks) + (f"<ul>{items}</ul>" if items else "")
    # Without these classes, MathJax would typeset a level named $x$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
