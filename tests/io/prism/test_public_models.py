"""Models of the Quantitative Verification Benchmark Set, where a copy lies beside the project."""

import csv
from pathlib import Path

import pytest

import markovclt as mc

FOLDER = Path(__file__).parents[4] / "shared" / "formats" / "language"
pytestmark = [
    pytest.mark.skipif(not FOLDER.is_dir(), reason="the public PRISM models are not here"),
    pytest.mark.filterwarnings("ignore::markovclt.ModelWarning"),
]


def rows():
    if not FOLDER.is_dir():
        return
    for row in csv.DictReader((FOLDER / "expected.csv").read_text().splitlines()):
        if (states := int(row["states"])) < 100_000:  # The others are benchmarks.
            marks = [pytest.mark.slow] if states > 10_000 else []
            yield pytest.param(row, id=f"{row['model']} {row['constants']}", marks=marks)


@pytest.mark.parametrize("row", list(rows()))
def test_sizes_and_values(row):
    values = dict(item.split("=") for item in row["constants"].split(",") if item)
    model = mc.load(FOLDER / row["model"]).with_parameters(values)
    result = model.with_only({"value": row["property"]}).solve()
    assert result.diagnostics["states"] == int(row["states"])
    assert len(model.chain().closed_classes()) == int(row["closed_classes"])
    tolerance = float(row["relative_tolerance"])
    assert result.mean["value"] == pytest.approx(float(row["value"]), rel=tolerance, abs=0)


@pytest.mark.parametrize(
    ("name", "values", "variances"),
    [
        ("cluster", {"N": 2}, {"premium_steady": 3.333913631e-4, "num_repairs": 8.666959255e-3}),
        ("tandem", {"c": 5}, {"customers": 1.795518109}),
    ],
)
def test_variances_are_those_of_the_exports(name, values, variances):
    model = mc.load(FOLDER / f"{name}.prism", properties=FOLDER / f"{name}.props")
    found = model.with_parameters(values).solve().variance
    assert {key: found[key] for key in variances} == pytest.approx(variances, rel=1e-9)
