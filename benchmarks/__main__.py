"""python -m benchmarks [TOPIC ...]: run the benchmarks and print their tables as Markdown."""

from __future__ import annotations

import argparse
import importlib
import sys
from pathlib import Path

from markovclt._support.report import Table

TOPICS = (
    "solvers",
    "accuracy",
    "infinite",
    "endings",
    "prism",
    "exact",
    "loss_tables",
    "simulators",
    "readers",
    "customer_log",
    "check_error_rates",
)


def markdown(table: Table) -> str:
    header, *rows = table.cells()
    rule = ["---:" if numeric else "---" for numeric in table.numeric_columns()]
    lines = ["| " + " | ".join(row) + " |" for row in (header, rule, *rows)]
    return "\n".join([f"### {table.title}", "", *lines, ""])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--models", type=Path, help="the folder of public PRISM models")
    options = parser.parse_args()
    if unknown := set(options.topics) - set(TOPICS):
        parser.error(f"Unknown topic {unknown.pop()!r}. Choose from: {', '.join(TOPICS)}.")
    for topic in options.topics or TOPICS:
        if topic == "prism" and options.models is None:
            print("The topic prism is skipped: it needs --models FOLDER.", file=sys.stderr)
            continue
        run = importlib.import_module(f"benchmarks.{topic}").run
        for table in run(options.models) if topic == "prism" else run():
            print(markdown(table), flush=True)


if __name__ == "__main__":
    main()
