"""The measures of a network, of each station and of each class.

Times come from Little's law: the mean number present, over the rate at which customers come in.
So they are means over all who come in, whether those are served, abandon or are lost further on.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from markovclt.errors import InputError, brief, suggestion
from markovclt.queues.stations.desks import Desk
from markovclt.queues.stations.layout import Key
from markovclt.queues.stations.plan import Plan, named, require_new
from markovclt.queues.stations.steps import Step, repeats

_FRACTIONS = {"blocking": "loss", "baulked": "baulk", "abandoned": "abandonment"}
_USUAL_FOR_THE_WHOLE = {"number", "sojourn", "throughput", "cycle", *_FRACTIONS}
_USUAL_FOR_A_STATION = {"number", "wait", "utilization"}
_USUAL_FOR_A_CLASS = {"number", "wait", "sojourn", *_FRACTIONS}


def chosen_measures(plan: Plan, desks: dict[str, Desk], steps: Sequence[Step]) -> dict[str, str]:
    texts: dict[str, str] = {}
    usual = []
    for name, text, is_usual in _all_measures(plan, desks, _Rates(steps)):
        texts[require_new(name, texts)] = text
        usual += [name] if is_usual else []
    wanted = plan.network.measures
    names = usual if wanted is None else list(texts) if wanted == "all" else wanted
    for name in names:
        if name not in texts:
            advice = suggestion(name, texts, "measures")
            raise InputError(f"{plan.network.name} has no measure {brief(name)}. {advice}")
    return {name: texts[name] for name in names}


class _Rates:
    """Rates of events, of which several may happen in one transition."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._weights: dict[str, dict[str, int]] = {}
        for step in steps:
            for event, count in step.events.items():
                self._weights.setdefault(event, {}).update(repeats(event, count))

    def happens(self, event: str) -> bool:
        return event in self._weights

    def of(self, event: str) -> str:
        extras = [(name, n) for name, n in self._weights.get(event, {}).items() if name != event]
        terms = [f"event_rate({event})", *(f"event_rate('{name}', {n})" for name, n in extras)]
        return f"({' + '.join(terms)})" if extras else terms[0]


def _all_measures(
    plan: Plan, desks: dict[str, Desk], rates: _Rates
) -> Iterator[tuple[str, str, bool]]:
    """The name and text of each, and whether it is one of the usual few."""
    if "" not in desks:
        for stem, text in _of_the_whole(plan, desks, rates):
            yield stem, text, stem in _USUAL_FOR_THE_WHOLE
    for name in plan.stations:
        if name not in desks:
            yield named("number", name), "time_average(0)", True
            continue
        desk = desks[name]
        usual = _USUAL_FOR_A_STATION | (set() if name else _USUAL_FOR_THE_WHOLE)
        for stem, text in _of_a_part(desk, name, list(desk.visits), rates):
            yield named(stem, name), text, stem in usual
        for key in desk.visits if plan.network.by_class else ():
            for stem, text in _of_a_part(desk, named(*key), [key], rates):
                yield named(stem, *key), text, stem in _USUAL_FOR_A_CLASS


def _of_the_whole(plan: Plan, desks: dict[str, Desk], rates: _Rates) -> Iterator[tuple[str, str]]:
    if plan.closed:
        passing = rates.of(named("service", next(iter(desks))))
        yield from [("throughput", passing), ("cycle", f"{plan.size('N')} / {passing}")]
        return
    number = _average(count for desk in desks.values() for count in desk.present)
    yield from [("number", number), ("sojourn", f"{number} / {rates.of('admission')}")]
    if queues := [d.waiting(key) for d in desks.values() if d.servers for key in d.visits]:
        waiting = _average(queues)
        yield from [("waiting", waiting), ("wait", f"{waiting} / {rates.of('admission')}")]
    if rates.happens("departure"):
        yield "throughput", rates.of("departure")
    yield from _fractions("", rates)


def _of_a_part(desk: Desk, label: str, keys: list[Key], rates: _Rates) -> Iterator[tuple[str, str]]:
    """Those of a station, or of one class there."""
    admissions = rates.of(named("admission", label))
    number = _average(desk.present if label == desk.name else map(desk.number, keys))
    yield from [("number", number), ("sojourn", f"{number} / {admissions}")]
    if desk.servers:
        waiting = _average(map(desk.waiting, keys))
        yield from [("waiting", waiting), ("wait", f"{waiting} / {admissions}")]
        yield "utilization", f"{_average(map(desk.serving, keys))} / {desk.servers}"
    if desk.held and label == desk.name:
        yield "held", _average(desk.held)
    yield "throughput", rates.of(named("service", label))
    yield from _fractions(label, rates)


def _fractions(label: str, rates: _Rates) -> Iterator[tuple[str, str]]:
    for stem, event in _FRACTIONS.items():
        if rates.happens(named(event, label)) and rates.happens(named("arrival", label)):
            yield stem, f"{rates.of(named(event, label))} / {rates.of(named('arrival', label))}"


def _average(terms: Iterable[str]) -> str:
    return f"time_average({' + '.join(terms)})"
