"""The manual's links lead somewhere, and some test runs each page that has code."""

import re

import pytest

from tests.snippets import DOCS

ROOT = DOCS.parent
PAGES = sorted(DOCS.glob("*.md"))
_FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)
_RELATIVE_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)")


def prose(page):
    return _FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_resolve(page):
    broken = []
    for path, anchor in _RELATIVE_LINK.findall(re.sub(r"`[^`]*`", "", prose(page))):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((path, anchor))
    assert not broken


def test_each_page_with_code_is_named_by_a_test_that_runs_pages():
    tests = [path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py")]
    runners = "".join(text for text in tests if re.search(r"\brun_page\(", text))
    with_code = [
        page.name
        for page in PAGES
        if re.search(r"^```(python|sh)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    ]
    assert with_code
    assert not [name for name in with_code if f'"{name}"' not in runners]
