"""The manual's links lead somewhere, its examples run, and it covers every public name."""

import inspect
import os
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import credibly as cr
from tests.pricing.helpers import quiet
from tests.snippets import BLOCK, CLUSTER_PAGE, DOCS, run_page
from tests.triangles import long, steady, total, wide

ROOT = DOCS.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
_FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)
_RELATIVE_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)")


def name_of(page):
    return Path(os.path.relpath(page, DOCS)).as_posix()


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [code for language, code in found if language in languages]


def prose(page):
    return _FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    broken = []
    for path, anchor in _RELATIVE_LINK.findall(re.sub(r"`[^`]*`", "", prose(page))):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((path, anchor))
    assert not broken


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"\b((?:[a-z_]+/)+[a-z_]+\.py)\b", prose(page))
    assert not [
        n for n in named if not ((ROOT / n).exists() or (ROOT / "src/credibly" / n).exists())
    ]


def the_pricing_tutorial_holds(made):
    assert made["fit"].converged
    assert made["inside"].mean() > 0.85
    assert made["tariff"].tables["fuel"].set_index("fuel")["premium"]["diesel"] == 1.1
    changes = made["impact"].by_segment.set_index("level")["change"]
    assert changes["petrol"] > made["impact"].total["change"] == pytest.approx(0.05)


def the_reserving_tutorial_holds(made):
    # What was later paid up to 120 months, from Table 4 of Lally and Hartman.
    assert total(made["result"])["lower"] < 307_810 < total(made["result"])["upper"]
    assert round(total(made["mack"])["mean"]) == 304_882


def the_review_holds(made):
    rows = made["tariff"].review()[1:]
    assert rows["change"].abs().max() <= 0.1 + 1e-12 and 0.6 < made["tariff"].loss_ratio < 0.8


REVIEW_PAGE = "guides/rate-review.md"
CLAIMS = {
    REVIEW_PAGE: the_review_holds,
    "tutorials/pricing.md": the_pricing_tutorial_holds,
    "tutorials/reserving.md": the_reserving_tutorial_holds,
}
# These two are run by the tests of clusters and of the recipes.
RUN_HERE = [
    page
    for page in PAGES
    if blocks(page, "python", "sh") and name_of(page) not in (CLUSTER_PAGE, "extending.md")
]


def without_numbers(text):
    """Another processor rounds differently, and so makes other draws. Notes depend on those."""
    text = re.sub(r"(?m)^Note: .*", "", text)
    return re.sub(r"[-+]?\d[\d,.]*(e[-+]\d+)?", "0", text).split()


@pytest.mark.parametrize("page", RUN_HERE, ids=name_of)
def test_the_examples_run_and_print_what_the_page_shows(page, demo, tmp_path, request):
    shutil.copytree(demo[0], tmp_path, dirs_exist_ok=True)
    wide().to_csv(tmp_path / "paid.csv")
    lines = [long(steady(6, 6, seed=n) * n).assign(line=f"L{n}") for n in (1, 2)]
    pd.concat(lines).to_csv(tmp_path / "lines.csv", index=False)
    if name_of(page) == REVIEW_PAGE:
        rows = pd.read_parquet(request.getfixturevalue("shared") / "data/fr_two_perils.parquet")
        rows[::10].to_parquet(tmp_path / "fr_two_perils.parquet")
    with quiet():
        made = run_page(name_of(page), tmp_path)
    shown = blocks(page, "output")
    assert list(map(without_numbers, made["PRINTED"])) == list(map(without_numbers, shown))
    if name_of(page) in CLAIMS:
        CLAIMS[name_of(page)](made)


def test_the_pages_with_claims_are_run():
    assert {"../README.md", *CLAIMS} <= set(map(name_of, RUN_HERE))


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (cr, cr.plots, cr.evaluation, cr.sklearn)
    for name in module.__all__
    if callable(getattr(module, name))
}


def test_the_reference_has_every_public_name_with_an_example():
    text = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("reference/api-*.md"))
    examples = dict(re.findall(r"^::: (\S+)\n\n(?:```python\n(.*?)^```)?", text, re.M | re.S))
    assert examples.keys() == PUBLIC.keys()
    for name, thing in PUBLIC.items():
        if inspect.isfunction(thing):
            assert f".{thing.__name__}(" in examples[name], name
        else:
            assert examples[name] or issubclass(thing, Warning), name


def test_every_public_parameter_is_documented():
    called = {}
    for name, thing in PUBLIC.items():
        if inspect.isfunction(thing) or thing in (
            cr.PricingModel,
            cr.ReadOptions,
            cr.sklearn.PricingRegressor,
        ):
            called[name] = thing
        if inspect.isclass(thing):
            own = (base for base in thing.__mro__ if base.__module__.startswith("credibly"))
            methods = (m for base in own for m in vars(base).values() if inspect.isfunction(m))
            called |= {m.__qualname__: m for m in methods if not m.__name__.startswith("_")}
    for name, thing in called.items():
        documented = re.findall(r"^    \**(\w+): \S", inspect.getdoc(thing), re.MULTILINE)
        assert documented == [p for p in inspect.signature(thing).parameters if p != "self"], name
