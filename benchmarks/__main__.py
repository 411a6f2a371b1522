"""python -m benchmarks [TOPIC ...]: run the benchmarks and print their tables as Markdown."""

from __future__ import annotations

import importlib
import sys

from markovclt._support.report import Table

TOPICS = (
    "solvers",
    "accuracy",
    "infinite",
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
    if unknown := set(sys.argv[1:]) - set(TOPICS):
        sys.exit(f"Unknown topic {unknown.pop()!r}. Choose from: {', '.join(TOPICS)}.")
    for topic in sys.argv[1:] or TOPICS:
        for table in importlib.import_module(f"benchmarks.{topic}").run():
            print(markdown(table), flush=True)


if __name__ == "__main__":
    main()
