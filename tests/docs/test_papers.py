"""The table of the papers' results misses none, and what it points to exists."""

import pkgutil
import re
from functools import cache
from pathlib import Path

import pytest

from closedform.catalogue.running import PAPERS
from markovclt.cli.main import main
from validation.checks.running import CHECKS

DOCS = Path(__file__).parents[2] / "docs"
LINES = (DOCS / "papers.md").read_text(encoding="utf-8").splitlines()
CELLS = [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in LINES]
SOURCES = dict(zip(["GMW", "GW", "HG", "SW", "IW"], PAPERS, strict=True))
ROWS = [cells for cells in CELLS if len(cells) == 5 and cells[0] in SOURCES]
NUMBERED = {
    "GMW": {"Proposition": range(1, 10)},
    "GW": {"Theorem": range(1, 12), "Proposition": range(1, 5)},
    "HG": {"Theorem": range(1, 9)},
    "SW": {"Theorem": range(1, 12), "Table": range(1, 6)},
    "IW": {"Theorem": ["4.1", "4.2", "4.3", "4.4", "C.1", "C.2", "C.3"], "Table": range(1, 10)},
}
NAME = re.compile(r'((?:markovclt|closedform|validation)(?:\.\w+)+)(?:\(\)\["(\w+)"\])?')


def quoted(row):
    return re.findall(r"`([^`]+)`", row[-1])


@cache
def formulas(name):
    return pkgutil.resolve_name(name)()


def exists(text):
    if text.startswith("markovclt "):
        return main.get_command(None, text.split()[1]) is not None
    if not (named := NAME.fullmatch(text)):
        return text in CHECKS or f"### {text}\n" in (DOCS / "validation.md").read_text("utf-8")
    if named[2]:
        return named[2] in formulas(named[1])
    home, _, last = named[1].rpartition(".")
    owner = pkgutil.resolve_name(home)
    # A dataclass's field, or an attribute that only its docstring lists, is not on the class.
    return hasattr(owner, last) or (
        isinstance(owner, type)
        and (last in owner.__annotations__ or re.search(rf"\n *{last} :", owner.__doc__))
    )


def test_each_numbered_result_has_one_row():
    results = [
        (paper, f"{kind} {number}")
        for paper, kinds in NUMBERED.items()
        for kind, numbers in kinds.items()
        for number in numbers
    ]
    assert sorted((row[0], row[1]) for row in ROWS) == sorted(results)


def test_the_catalogue_has_the_entries():
    for row in ROWS:
        named = re.findall(r'"([^"]+)"', re.sub(r"`[^`]*`", "", row[-1]))
        assert set(named) <= {entry.place for entry in PAPERS[SOURCES[row[0]]]}, row[:2]


@pytest.mark.slow
def test_the_names_are_alive():
    assert [text for row in ROWS for text in quoted(row) if not exists(text)] == []
    assert not any(map(exists, ["markovclt.Chain.gone", 'closedform.mm1()["gone"]', "Table 0"]))
