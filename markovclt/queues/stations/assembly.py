"""Make the model of a network."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from markovclt.chains.data import ChainData
from markovclt.errors import InputError, LimitError, TooManyStates
from markovclt.io.modelfile.schema import build_model
from markovclt.measures import Measure
from markovclt.models.long_run import LongRun
from markovclt.models.parameters import Definitions
from markovclt.models.rule_model import RuleModel
from markovclt.models.rules import RuleSet
from markovclt.queues.stations.layout import Network
from markovclt.queues.stations.measures import chosen_measures
from markovclt.queues.stations.movement import Movement
from markovclt.queues.stations.plan import Plan, named
from markovclt.queues.stations.state import Variables
from markovclt.queues.stations.verdicts import Setting

MAX_NAMES = 100


def build_network(network: Network) -> RuleModel:
    """The model. It is refused if no chain describes it exactly, or if its rules are too many."""
    if max(len(network.stations), len({v.customer_class for v in network.visits})) > MAX_NAMES:
        raise LimitError(
            f"{network.name} has more than {MAX_NAMES} stations or classes. Model a part of it."
        )
    plan = Plan.of(network)
    definitions = plan.definitions()
    rule_set = _rule_set(plan, definitions)
    return NetworkModel(
        name=network.name,
        title=network.name,
        plan=plan,
        front_end=partial(_rule_set, plan),
        definitions=definitions,
        rule_set=rule_set,
        measures=dict(rule_set.measures),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkModel(RuleModel):
    """Rules like any others. The plan only lets a mistake be reported in terms of the stations."""

    plan: Plan

    def doubts(self, measures: Mapping[str, Measure] | None = None) -> list[str]:
        """A finite run, or the time to a deadlock, can be studied. It only gets a warning."""
        return [*filter(None, [self._deadlock]), *super().doubts(measures)]

    def long_run(self, measures: Mapping[str, Measure], start: Any = None) -> LongRun:
        if self._deadlock:
            raise InputError(self._deadlock)
        Setting(self.plan, self.parameters).require_stability()
        return super().long_run(measures, start)

    @cached_property
    def _deadlock(self) -> str | None:
        plan, setting = self.plan, Setting(self.plan, self.parameters)
        if not (cycle := setting.deadlock_cycle()):
            return None
        # Baulking or classes may keep a cycle from filling. A finite chain shows whether they do.
        baulking = any(stream.baulking for stream in plan.network.streams)
        classes = any(len(plan.visits_at(name)) > 1 for name in plan.stations)
        if (baulking or classes) and not self.rule_set.unbounded:
            with suppress(TooManyStates):
                if not self._gets_stuck(self.state_space().explored({})):
                    return None
        return setting.describe_deadlock(cycle)

    def _gets_stuck(self, chain: ChainData) -> bool:
        """Whether there is a closed class in all of whose states someone is held."""
        counts = [named("held", *visit.key, *route.key) for visit, route in self.plan.holds()]
        held = [chain.states.columns[count] for count in counts]
        return any(column[states].all() for states in chain.closed_classes for column in held)


def _rule_set(plan: Plan, definitions: Definitions) -> RuleSet:
    variables = Variables(plan, definitions)
    movement = Movement(plan, variables)
    steps = movement.steps()
    document = {
        "unbounded": variables.unbounded,
        "parameters": dict.fromkeys(definitions.evaluated, 1),
        "state": variables.initial,
        "transition": [step.as_rule() for step in steps],
        "measures": chosen_measures(plan, movement.desks, steps),
    }
    # The model keeps its own definitions, so the document needs only the names of the parameters.
    rule_set = build_model(document, plan.network.name).rule_set
    return replace(rule_set, structural=variables.structural, starts_unasked=not plan.closed)
