"""Run every example in the manual, a page at a time, in a folder holding a copy of examples/.

`pycon` blocks are doctests and `python` blocks are executed, in one namespace. In `console`
blocks each `$ ` line is run and the lines below it must match, where `...` matches anything.
A block with title="NAME" is written to that file.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def run_console(block):
    for step in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        line, _, expected = step.partition("\n")
        status = re.search(r"# exit (\d+)$", line)
        words = shlex.split(line, comments=True)
        destination = words[-1] if words[-2:-1] == [">"] else None
        words = words[:-2] if destination else words
        if words[0] == "cat":
            output = Path(words[1]).read_text(encoding="utf-8")
        else:
            launcher = {"markovclt": ["-m", "markovclt"], "python": []}[words[0]]
            done = subprocess.run(
                [sys.executable, *launcher, *words[1:]],
                capture_output=True,
                encoding="utf-8",
                env={**os.environ, "PYTHONUTF8": "1"},
                timeout=600,
            )
            output = done.stdout + done.stderr
            assert done.returncode == (int(status[1]) if status else 0), f"$ {line}\n{output}"
            if destination:
                Path(destination).write_text(done.stdout, encoding="utf-8")
        if expected.strip():
            matches = doctest.OutputChecker().check_output(expected, output, FLAGS)
            assert matches, f"$ {line}\nexpected:\n{expected}\ngot:\n{output}"


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, title, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(block, {}, page.name, str(page), 0)
            test.globs = namespace
            outcome = doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False)
            assert not outcome.failed
        elif language == "console":
            run_console(block)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []
