"""The .tra file of PRISM's and Storm's explicit formats. `siblings` reads the files beside it."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable

import numpy as np

from markovclt.errors import InputError, brief
from markovclt.io.listing import Listing, entries
from markovclt.io.records import (
    Preamble,
    Records,
    end_notes,
    require_count,
    require_declared,
    state_numbers,
)
from markovclt.io.request import Request
from markovclt.io.row_sums import from_list
from markovclt.io.siblings import add_siblings
from markovclt.io.text import Text
from markovclt.states import States

JOINED_EVENTS = "# An action a__b stands for the events a and b together"
"""PRISM allows one action per transition. Our own exports say how they write several."""

_TIME_OF = {"ctmc": "continuous", "dtmc": "discrete"}


def read_explicit(text: Text, request: Request) -> Listing:
    request.refuse("a list of transitions", "transpose")
    top = Preamble(text)
    storm = top.line.isalpha()
    found = _storm(top, request) if storm else _prism(top, request)
    found.notes += end_notes(text)
    found.measure_events = True
    add_siblings(found, request, counted=not storm)
    return found


def time_of(kind: str, place: str) -> str:
    """The kind of time that a model type has, if it is a Markov chain."""
    if kind.lower() not in _TIME_OF:
        raise InputError(
            f"{place}: the model type is {brief(kind)}, and only a CTMC or a DTMC has one long "
            "run. If the model has choices, fix a strategy and export the chain that it induces."
        )
    return _TIME_OF[kind.lower()]


def _storm(top: Preamble, request: Request) -> Listing:
    time = request.stated_time(time_of(top.line, top.place))
    records = Records(request.name, top.rest(), request.style, "source target value", 3)
    for field in (0, 1):
        digits = (word for word in records.words(field) if len(word) > 6 and word.isdecimal())
        request.require_states(max((int(word[:30]) + 1 for word in digits), default=1))
    source, target = (records.states(field, 10**18) for field in (0, 1))
    count = int(max(source.max(initial=-1), target.max(initial=-1))) + 1
    request.require_states(count)
    # There are no counts, but Storm gives every state a transition.
    lacking = np.flatnonzero(np.bincount(source, minlength=count) == 0)
    if len(lacking):
        raise InputError(
            f"{request.name}: no transition leaves state {lacking[0]}, so the file looks "
            "truncated. Export it again, or give an absorbing state a self-loop."
        )
    given = entries(source, target, records.values(2))
    return _described(from_list(States(range(count)), given, request, records.place, time), request)


def _prism(top: Preamble, request: Request) -> Listing:
    headers = (re.match(r"#\s*Transitions\s*\((\w+)\)", line) for line in top.comments)
    kind = next((header[1] for header in headers if header), None)
    time = request.stated_time(time_of(kind, request.name) if kind else None)
    count, declared, *choices = top.counts("the numbers of states and transitions", 2, 3)
    if choices:
        time_of("MDP", top.place)
    require_declared(request, count, declared, top.place)
    body = top.rest()
    if re.search(r"\d:\d", body[: top.number + 10_000]):
        records, place = _row_form(body, request)
    else:
        records = Records(request.name, body, request.style, "source target value [action]", 3, 4)
        place = records.place
    require_count(request.name, len(records), declared, "transitions")
    source, target = (state_numbers(records.words(field), count, place) for field in (0, 1))
    joined = JOINED_EVENTS in top.comments

    def events(action: str) -> tuple[Hashable, ...]:
        return tuple(filter(None, action.split("__") if joined else [action]))

    actions = records.words(3)
    given = entries(
        source, target, records.values(2, place), actions if any(actions) else None, events
    )
    found = _described(from_list(States(range(count)), given, request, place, time), request)
    if time is None:
        found.notes[0] += " It names no type, and " + (
            "its rows sum to 1. If they are rates, pass --time continuous."
            if found.discrete
            else "its rows do not all sum to 1."
        )
    return found


def _row_form(body: str, request: Request) -> tuple[Records, Callable[[int], str]]:
    """Lines of "source value:target[:action] ...", spread out to one transition each."""
    spread, lines = [], []
    for number, line in enumerate(body.split("\n"), 1):
        source, *moves = line.split() or [""]
        for move in moves if not source.startswith("#") else ():
            value, *rest = move.split(":")
            if len(rest) not in (1, 2) or not all([value, *rest[:1]]) or '"' in move + source:
                raise InputError(
                    f"{request.name}, line {number}: expected 'value:target', but found "
                    f"{brief(move)}. The file may be truncated: export it again."
                )
            spread.append(" ".join([source, rest[0], value, *rest[1:]]))
            lines.append(number)
    records = Records(request.name, "\n".join(spread), request.style, "value:target", 3, 4)
    return records, lambda k: f"{request.name}, line {lines[k]}"


def _described(found: Listing, request: Request) -> Listing:
    kind = "DTMC, in discrete time" if found.discrete else "CTMC, in continuous time"
    found.notes.insert(0, f"{request.name} was read as a {kind}.")
    return found
