"""Remakes the manual's pictures and printed output. In the checkout: `python -m docs.make`."""

import re
import shutil
import tempfile
from pathlib import Path

import credibly as cr
from tests.snippets import DOCS, run_command, run_page

IMAGES = DOCS / "images"


def remake(page, folder):
    printed = iter(run_page(str(page), folder)["PRINTED"])
    text = re.sub(
        r"^```output\n.*?^```$",
        lambda _: f"```output\n{next(printed)}```",
        page.read_text(encoding="utf-8"),
        flags=re.MULTILINE | re.DOTALL,
    )
    page.write_text(text, encoding="utf-8")
    for name in re.findall(r"\]\(\.\./images/(.+?)\)", text):
        shutil.copy(folder / name, IMAGES)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_command(f"demo --out '{folder}'")
        figure = cr.plots.regional_effect(cr.load(folder / "motor.credibly"))
        figure.savefig(IMAGES / "map.png", dpi=110)
        for page in sorted(DOCS.glob("tutorials/*.md")):
            remake(page, folder)


if __name__ == "__main__":
    main()
