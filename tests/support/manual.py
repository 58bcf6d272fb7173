"""The manual, whose examples the tests run."""

import re

from tests.support.tools import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)


def blocks(language, text=MANUAL):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text)


def page(name):
    [path] = (path for path in PAGES if path.stem == name)
    return path.read_text()
