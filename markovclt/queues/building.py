"""What the ready-made queues share: rules as in a model file, and the usual measures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from markovclt._support.scalars import positive
from markovclt.io.modelfile.schema import build_model
from markovclt.models.rule_model import RuleModel

BLOCKING = "event_rate(loss) / event_rate(arrival)"


def rule(
    events: Sequence[str], when: str, rate: str, changes: Mapping[str, int | str] | None = None
) -> dict[str, Any]:
    """A transition. A number in `changes` is added to its variable; text is its new value."""
    updates = {
        name: change if isinstance(change, str) else f"{name} {'-+'[change > 0]} {abs(change)}"
        for name, change in (changes or {}).items()
        if change != 0
    }
    return {"event": list(events), "when": when or True, "rate": rate, "next": updates}


def all_of(*conditions: str) -> str:
    return " and ".join(filter(None, conditions))


def assemble_queue(
    name: str,
    parameters: Mapping[str, Any],
    state: Mapping[str, int],
    rules: list[dict[str, Any]],
    measures: Mapping[str, str],
    unbounded: Sequence[str] = (),
) -> RuleModel:
    """The parameters of type int are counts, and must stay so. `checked_rate` never gives one."""
    counts = [parameter for parameter, value in parameters.items() if isinstance(value, int)]
    document = {
        "title": name,
        "unbounded": list(unbounded),
        "whole": counts,
        "parameters": dict(parameters),
        "state": dict(state),
        "transition": rules,
        "measures": dict(measures),
    }
    model = build_model(document, name)
    return replace(model, definitions=replace(model.definitions, least=dict.fromkeys(counts, 0)))


def checked_rate(value: Any, what: str) -> Fraction | float:
    """A positive rate. A fraction stays exact."""
    number = positive(value, what)
    return value if isinstance(value, Fraction) else number


def station_measures(
    number: str,
    busy: str | None,
    waiting: str | None,
    *,
    losses: bool = False,
    abandons: bool = False,
) -> dict[str, str]:
    """The usual measures, given the customers present, in service and waiting (if any can).

    With infinitely many servers, `busy` is None.
    """
    measures = {"blocking": BLOCKING} if losses else {}
    measures["number"] = f"time_average({number})"
    if waiting is not None:
        measures |= {
            "waiting": f"time_average({waiting})",
            "sojourn": "number / event_rate(admission)",
            "wait": "waiting / event_rate(admission)",
            "delayed": f"event_average({busy} >= s, admission)",
        }
    if busy is None:
        measures["sojourn"] = "number / event_rate(admission)"
    else:
        measures["utilization"] = f"time_average({busy}) / s"
    measures["throughput"] = "event_rate(departure)"
    if abandons:
        measures["abandoned"] = "event_rate(abandonment) / event_rate(arrival)"
    return measures
