"""Reading the text, the tables and the numbers of the manual's pages."""

import itertools
import re

from launching import ROOT

DOCS = ROOT / "docs"


def _text(page):
    return page.read_text("utf-8").replace("\N{MINUS SIGN}", "-")


def prose(page):
    """On one line, so that a pattern does not depend on where the lines break."""
    return " ".join(_text(page).split())


def table(page, first_heading):
    """The rows of the table whose first column has this heading, each by its headings."""
    lines = _text(page).splitlines()
    start = next(i for i, line in enumerate(lines) if line.startswith(f"| {first_heading} |"))
    headings, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in itertools.takewhile(lambda line: line.startswith("|"), lines[start:])
    )
    return [dict(zip(headings, row, strict=True)) for row in rows]


def number(cell):
    """The first in a cell."""
    return float(re.search(r"\d[\d,.]*(e-?\d+)?", cell)[0].replace(",", ""))


def stated_rates():
    """Ours and the paper's, by problem, degree, regularity, scheme and a column such as l2_3d."""
    rates = {}
    for row in table(DOCS / "paper.md", "Solution"):
        key = row["Solution"], *re.findall(r"\d", row["Splines"]), row["Scheme"]
        for heading in list(row)[3:]:
            column = heading.lower().replace(", ", "_")
            rates[*key, column] = tuple(map(float, re.findall(r"[\d.]+", row[heading])))
    return rates
