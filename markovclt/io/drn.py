"""Storm's DRN format, for a CTMC or a DTMC.

A CTMC's action reward is an average over the transitions that leave a state. Times the exit
rate it gives the reward's mean, but which transition earned it is lost, and so is its variance.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from markovclt.arrays import Indices
from markovclt.errors import InputError, brief
from markovclt.io.explicit import time_of
from markovclt.io.listing import Listing, Values, entries, row_sums
from markovclt.io.records import end_notes, require_count, require_few_names, state_numbers
from markovclt.io.request import Request
from markovclt.io.row_sums import from_list
from markovclt.io.text import Text
from markovclt.states import States
from markovclt.transitions import Transitions

_EXIT_RATE_TOLERANCE = 2e-5
"""Storm writes six significant digits, or more."""

_STATE = re.compile(r"state\s+(\S+)(?:\s*!\s*([^\s\[]+))?(?:\s*\[([^\]]*)\])?([^\[\]!]*)")
_ACTION = re.compile(r"action\s+([^\s\[]+)(?:\s*\[([^\]]*)\])?")
_LABEL = re.compile(r'"([^"]*)"|(\S+)')
_VALUATION = re.compile(r"(!?)(\w+)(?:\s*=\s*(-?[0-9]{1,15}))?")


@dataclass
class _Body:
    """The text of each part, by state; `first` is the position of a state's first transition."""

    lines: list[int] = field(default_factory=list)
    first: list[int] = field(default_factory=list)
    exit_rates: list[str] = field(default_factory=list)
    state_rewards: list[str] = field(default_factory=list)
    actions: list[str] = field(default_factory=list)
    action_rewards: list[str] = field(default_factory=list)
    valuations: list[str] = field(default_factory=list)
    labels: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    targets: list[str] = field(default_factory=list)
    rates: list[str] = field(default_factory=list)
    transition_lines: list[int] = field(default_factory=list)


def read_drn(text: Text, request: Request) -> Listing:
    request.refuse("a list of transitions", "transpose")
    name = text.name
    start = re.search(r"(?m)^[ \t]*@model[ \t]*$", text.content)
    if not start:
        raise InputError(
            f"{name} has no @model line, so it is truncated or not DRN. Export it again."
        )
    head = text.content[: start.start()]
    time, count, rewards = _header(head, request)
    body = _body(text.content[start.end() :], head.count("\n") + 1, name)
    require_count(name, len(body.first), count, "states")
    degree = np.diff(body.first, append=len(body.rates))
    if not degree.all():
        raise InputError(
            f"{name}, line {body.lines[np.argmin(degree)]}: the state has no transitions, so the "
            "file looks truncated. Export it again."
        )

    def place(k: int) -> str:
        return f"{name}, line {body.transition_lines[k]}"

    source = np.repeat(np.arange(count), degree)
    named = [
        "" if action.isdigit() or action == "__NOLABEL__" else action for action in body.actions
    ]
    events = np.array(named, dtype=object)[source].tolist() if any(named) else None
    target = state_numbers(body.targets, count, place)
    given = entries(source, target, Values.read(body.rates, place), events)
    found = from_list(States(range(count)), given, request, place, time)
    found.notes.insert(
        0, f"{name} was read as a {'DTMC' if found.discrete else 'CTMC'}, in {time} time."
    )
    _require_exit_rates(body, given, name)
    _add_variables(found, body.valuations)
    require_few_names(name, len(body.labels), "labels", count)
    for label, members in body.labels.items():
        found.add_label(label, members)
    require_few_names(name, len(rewards), "rewards", count)
    _add_rewards(found, body, rewards, name)
    found.notes += end_notes(text)
    found.measure_events = True
    return found


def _header(head: str, request: Request) -> tuple[str | None, int, list[str]]:
    """The kind of time, the number of states and the names of the rewards."""
    name = request.name
    parts = re.split(r"(?m)^[ \t]*@(\w+):?", re.sub(r"//.*", "", head))
    sections = {key: value.split() for key, value in zip(parts[1::2], parts[2::2], strict=True)}
    states = "".join(sections.get("nr_states", []))
    if not sections.get("type") or not re.fullmatch(r"[0-9]{1,100}", states):
        raise InputError(f"{name} needs @type and @nr_states above @model. Export it again.")
    time = request.stated_time(time_of(" ".join(sections["type"]), name))
    request.require_states(int(states))
    if sections.get("parameters") or "interval" in "".join(sections.get("value_type", [])):
        raise InputError(
            f"{name} has parameters or intervals in place of rates. Export it with a value for "
            "every constant, as in storm --constants N=2."
        )
    return time, int(states), sections.get("reward_models", [])


def _body(content: str, first_line: int, name: str) -> _Body:
    body = _Body()
    has_action = False
    for number, line in enumerate(map(str.strip, content.split("\n")), first_line):
        if line[:1].isdigit() and has_action:
            target, _, rate = line.partition(":")
            body.targets.append(target)
            body.rates.append(rate)
            body.transition_lines.append(number)
        elif (state := _STATE.fullmatch(line)) and state[1] == str(len(body.first)):
            _add_state(body, state, number)
            has_action = False
        elif (action := _ACTION.fullmatch(line)) and body.first and not has_action:
            body.actions.append(action[1])
            body.action_rewards.append(action[2] or "")
            has_action = True
        elif line.startswith("//["):
            body.valuations.append(line[3:].removesuffix("]"))
        elif line and not line.startswith(("//", "```")):
            wanted = "a transition or " if has_action else "one action or " * bool(body.first)
            raise InputError(
                f"{name}, line {number}: expected {wanted}state {len(body.first)}, but found "
                f"{brief(line)}. The file may be truncated or damaged: export it again."
            )
    return body


def _add_state(body: _Body, state: re.Match[str], line: int) -> None:
    for quoted, bare in _LABEL.findall(state[4]):
        body.labels[quoted or bare].append(len(body.first))
    body.lines.append(line)
    body.first.append(len(body.rates))
    body.exit_rates.append(state[2] or "")
    body.state_rewards.append(state[3] or "")


def _require_exit_rates(body: _Body, given: Transitions, name: str) -> None:
    stated = np.flatnonzero(list(map(bool, body.exit_rates)))
    cells = list(filter(None, body.exit_rates))
    exits = Values.read(cells, lambda k: f"{name}, line {body.lines[stated[k]]}").values
    sums = row_sums(given, given.rate, len(body.first))[stated]
    wrong = np.abs(sums - exits) > _EXIT_RATE_TOLERANCE * exits
    if wrong.any():
        k = int(np.argmax(wrong))
        raise InputError(
            f"{name}, line {body.lines[stated[k]]}: the exit rate is {exits[k]:.10g}, but the "
            f"state's rates sum to {sums[k]:.10g}. The file may be truncated: export it again."
        )


def _add_variables(found: Listing, valuations: list[str]) -> None:
    """Storm can put each state's variables in a comment, such as //[n=2 & !busy]."""
    if len(valuations) != len(found.states):
        return
    names: list[str] = []
    rows = []
    for valuation in valuations:
        parts = _VALUATION.findall(valuation)
        names = names or [name for _, name, _ in parts]
        if (
            not names
            or names != [name for _, name, _ in parts]
            or "." in valuation
            or "/" in valuation
        ):
            found.notes.append("The variables in its comments are irregular, and were left out.")
            return
        rows.append([int(value) if value else not negated for negated, _, value in parts])
    values: Indices = np.array(rows, dtype=np.int64)
    found.add_variables(names, values)


def _add_rewards(found: Listing, body: _Body, names: list[str], file: str) -> None:
    # A model's only reward may have no name.
    names = names or ["reward"] * any(body.state_rewards + body.action_rewards)
    by_state = _reward_columns(body.state_rewards, len(names), body.lines, file)
    by_action = _reward_columns(body.action_rewards, len(names), body.lines, file)
    exits = row_sums(found.transitions, found.transitions.rate, len(found.states))
    for name, steady, lump in zip(names, by_state, by_action, strict=True):
        if not lump.values.any():
            found.add_column(name, steady, "reward")
        elif found.discrete:
            exact = (
                None if steady.exact is None or lump.exact is None else steady.exact + lump.exact
            )
            found.add_column(name, Values(steady.values + lump.values, exact), "reward")
            found.notes.append(
                f"The action rewards of {brief(name)} are earned in full at each step from their "
                "state. If Storm averaged several commands into one action, the variance is that "
                "of the average."
            )
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                rates = Values(steady.values + exits * lump.values)
            found.mean_only.add(found.add_column(name, rates, "reward"))


def _reward_columns(texts: list[str], count: int, lines: list[int], file: str) -> list[Values]:
    cells: list[str] = []
    for text, line in zip(texts if count else (), lines, strict=False):
        row = text.split(",") if text else ["0"] * count
        if len(row) != count:
            raise InputError(
                f"{file}, line {line}: the state or its action has {len(row)} rewards, but "
                f"@reward_models names {count}. Export the file again."
            )
        cells += row
    return [
        Values.read(cells[k::count], lambda s: f"{file}, line {lines[s]}") for k in range(count)
    ]
