"""Models with several unbounded variables, and the truncation that the evidence starts from."""

from markovclt.models.infinite.evidence import find_modes
from tests.models.samples import rules_model


def network(rules, names, measure="time_average(a)", **start):
    """As `rules_model`, but "a- b+" may stand for the updates. `start` may add phases."""

    def updates(text):
        return text if isinstance(text, dict) else {v: f"{v} {s} 1" for v, s in text.split()}

    rules = [(when, rate, updates(text)) for when, rate, text in rules]
    return rules_model(rules, measure, dict.fromkeys(names, 0) | start, names)


def small(model):
    space = model.state_space()
    margin = 16 if len(space.rule_set.unbounded) < 3 else 5
    caps = {name: abs(space.initial[name]) + margin for name in space.rule_set.unbounded}
    return space, space.explored(caps)


def modes_of(model):
    return find_modes(*small(model))
