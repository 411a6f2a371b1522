"""Notes and diagnostics have types inside the package, and are plain data for users."""

import json
import warnings

import pytest

import closedform as cf
import markovclt as mc
from markovclt import efficiency
from markovclt.results import Diagnostics, TruncationFacts
from validation import simulate

DOUBTFUL = mc.queues.mmsk(0.5).with_measures({"odd": "time_average(n == 1.5)"})
pytestmark = pytest.mark.filterwarnings("ignore::markovclt.ModelWarning")


def test_diagnostics_are_the_declared_dict():
    facts = DOUBTFUL.solve().diagnostics
    assert type(facts) is dict and json.loads(json.dumps(facts)) == facts
    absent = ("too_small", "start", "closed_classes")
    assert list(facts) == [key for key in Diagnostics.__annotations__ if key not in absent]
    assert list(facts["truncation"]) == list(TruncationFacts.__annotations__)


@pytest.mark.parametrize(
    "notes_of",
    [
        lambda model: model.solve().diagnostics["notes"],
        lambda model: efficiency.plan(model).notes,
        lambda model: efficiency.finite_horizon(model, 5).notes,
        lambda model: simulate(model, horizon=5, seed=0).notes,
        lambda model: cf.derive(model).notes,
    ],
)
def test_notes_are_plain_and_a_warning_points_at_the_caller(notes_of):
    with warnings.catch_warnings(record=True, action="always") as caught:
        notes = notes_of(DOUBTFUL)
    assert {type(note) for note in notes} == {str}
    assert {w.filename for w in caught if w.category is mc.ModelWarning} == {__file__}


def test_a_sweep_keeps_every_note_but_that_of_a_routine_method():
    (point,) = efficiency.sweep(DOUBTFUL, {"lam": [0.5]}).points
    *others, last = DOUBTFUL.solve().diagnostics["notes"]
    assert "with no truncation" in last and point.note == " ".join(others) and others


def test_a_warning_is_not_taken_for_a_truncation():
    finite = mc.queues.erlang_b(1, 2).with_measures({"odd": "time_average(n == 1.5)"})
    problem = efficiency.problem.prepare(finite, None)
    assert problem.notes and not problem.truncated
    assert efficiency.problem.prepare(mc.queues.mmsk(0.5), None).truncated
