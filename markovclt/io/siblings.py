"""The labels, variables and rewards that stand beside a .tra file, under the same name."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from markovclt.arrays import Indices
from markovclt.errors import InputError, brief
from markovclt.io.listing import Listing, Values
from markovclt.io.records import (
    Preamble,
    Records,
    end_notes,
    require_count,
    require_few_names,
    state_numbers,
)
from markovclt.io.request import Request
from markovclt.io.text import Text, read_text

SUFFIXES = r"\.(sta|lab|srew|trew|state\.rew|trans\.rew|rew)"


def sibling_files(path: Path) -> list[tuple[Path, str, str]]:
    """Each sibling with its number and kind. PRISM numbers rewards: m1.srew, m2.srew."""
    try:
        names = sorted(entry.name for entry in path.parent.iterdir())
    except OSError:
        return []
    models = {name[:-4] for name in names if name.lower().endswith(".tra")}
    pattern = re.compile(rf"{re.escape(path.stem)}([0-9]*)(?i:{SUFFIXES})")
    found = []
    for match in filter(None, map(pattern.fullmatch, names)):
        number, kind = match[1], match[2].lower()
        owners = (path.stem + number[:length] for length in range(1, len(number) + 1))
        if not number or (kind.endswith("rew") and not any(owner in models for owner in owners)):
            found.append((path.with_name(match[0]), number, kind))
    return sorted(found, key=lambda f: (f[2] != "sta", f[2] != "lab", len(f[1]), f[1], f[2]))


def add_siblings(found: Listing, request: Request, *, counted: bool) -> None:
    """`counted` says that reward files start with counts, as PRISM's do and Storm's do not."""
    files = sibling_files(Path(request.name))
    structures: dict[tuple[str, str], str] = {}
    for path, number, kind in files:
        if not counted and kind.endswith("rew") and path.is_file() and not path.stat().st_size:
            continue
        text = read_text(path, request.style.encoding)
        top = Preamble(text)
        if kind == "sta":
            _add_variables(found, top, request)
        elif kind == "lab":
            _add_labels(found, top)
        else:
            named = (re.match(r'#\s*Reward structure:?\s*"(.+)"', line) for line in top.comments)
            name = next((match[1] for match in named if match), f"reward{number}")
            _add_reward(
                found, _reward_records(found, top, request, kind, counted), name, number, structures
            )
        found.notes += end_notes(text) if kind != "lab" else text.notes
    if files:
        found.notes.append(f"Read with it: {', '.join(path.name for path, _, _ in files)}.")


def _lines(name: str, content: str) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(map(str.strip, content.split("\n")), 1):
        if line and not line.startswith(("#", "```")):
            yield f"{name}, line {number}", line


def _add_variables(found: Listing, top: Preamble, request: Request) -> None:
    name, count = top.text.name, len(found.states)
    if not re.fullmatch(r"\([^()]+\)", top.line):
        raise InputError(f"{top.place}: expected variables such as (x,y); got {brief(top.line)}.")
    variables = [variable.strip() for variable in top.line[1:-1].split(",")]
    require_few_names(name, len(variables), "variables", count)
    body = top.rest().lower().replace("true", "1").replace("false", "0")
    if body.count("(") != body.count(")"):
        raise InputError(f"{name} stops within a state, so it looks truncated. Export it again.")
    spaced = body.translate(str.maketrans(":(,)", "    "))
    records = Records(name, spaced, request.style, "state:(values)", len(variables) + 1)
    if len(records) != count:
        raise InputError(
            f"{name} has {len(records):,} states, but {request.name} has {count:,}. It is "
            "truncated or belongs to another model: export both again."
        )
    values = np.empty((count, len(variables)), dtype=np.int64)
    states = _distinct(records.states(0, count), records)
    for k in range(len(variables)):
        column = records.values(k + 1).values
        if ((column != np.round(column)) | (np.abs(column) > 2**53)).any():
            raise InputError(f"{name}: {brief(variables[k])} is not always a whole number.")
        values[states, k] = column
    found.add_variables(variables, values)


def _add_labels(found: Listing, top: Preamble) -> None:
    text = top.text
    declaration = re.match(r"(?is)\s*#DECLARATION\b(.*?)#END\b", text.content)
    if declaration:
        names = {word: word for word in declaration[1].split()}
        body = "\n" * declaration[0].count("\n") + text.content[declaration.end() :]
    else:
        names = dict(re.findall(r'(?<!\d)(\d+)="([^"]*)"', top.line))
        body = top.rest()
        if not names or top.line.count('"') != 2 * len(names):
            raise InputError(
                f'{top.place}: expected labels such as 0="init", or #DECLARATION ... #END; got '
                f"{brief(top.line)}. Export the file again."
            )
    require_few_names(text.name, len(names), "labels", len(found.states))
    members: dict[str, list[int]] = defaultdict(list)
    states: list[str] = []
    places = []
    for place, line in _lines(text.name, body):
        state, *labels = line.replace(":", " ", 1).split() or [""]
        if not set(labels) <= names.keys() or (not labels and _is_cut(text, line)):
            raise InputError(
                f"{place}: expected a state and declared labels, but found {brief(line)}. "
                "The file may be truncated: export it again."
            )
        for label in labels:
            members[label].append(len(states))
        states.append(state)
        places.append(place)
    numbers = state_numbers(states, len(found.states), places.__getitem__)
    for key, name in names.items():
        found.add_label(name, numbers[members[key]])
    if "init" in names.values() and not any(members[k] for k in names if names[k] == "init"):
        raise InputError(
            f"{text.name} gives no state the label init, so it looks truncated. Export it again."
        )


def _is_cut(text: Text, line: str) -> bool:
    return text.content.rstrip(" ").endswith(line)


def _reward_records(
    found: Listing, top: Preamble, request: Request, kind: str, counted: bool
) -> tuple[Records, bool]:
    """The entries of a reward file, and whether they belong to transitions."""
    name, body = top.text.name, top.rest() if counted else top.text.content
    if kind == "rew":
        first = next((line for _, line in _lines(name, body)), "")
        kind = "trew" if len(first.split()) == 3 else "srew"
    jumps = kind.startswith("t")
    if counted:
        count, declared = top.counts("the numbers of states and entries", 2)
        if count != len(found.states):
            raise InputError(
                f"{top.place}: these rewards are for {count:,} states, but {request.name} has "
                f"{len(found.states):,}. Export both again, or move the file away."
            )
    form = "source target reward" if jumps else "state reward"
    records = Records(name, body, request.style, form, 2 + jumps)
    if counted:
        require_count(name, len(records), declared, "entries")
    return records, jumps


def _add_reward(
    found: Listing,
    listed: tuple[Records, bool],
    name: str,
    number: str,
    structures: dict[tuple[str, str], str],
) -> None:
    """State and transition rewards with one name and number are parts of one structure."""
    (records, jumps), count = listed, len(found.states)
    if (name, number) not in structures:
        nothing = Values(np.zeros(count))
        structures[name, number] = found.add_column(name, nothing, "reward")
    name = structures[name, number]
    if name in found.jump_rewards if jumps else found.columns[name].values.any():
        raise InputError(f"{records.name} repeats the reward {brief(name)}. Move one file away.")
    if jumps:
        found.jump_rewards[name] = _per_transition(found, records)
    else:
        states = _distinct(records.states(0, count), records)
        found.columns[name] = records.values(1).spread(states, count)


def _per_transition(found: Listing, records: Records) -> Values:
    """One entry serves all transitions between its states; several go to them in order."""
    count, moves = len(found.states), found.transitions
    pairs = records.states(0, count) * count + records.states(1, count)
    own = moves.source.astype(np.int64) * count + moves.target
    order, listed = np.argsort(own, kind="stable"), np.argsort(pairs, kind="stable")
    own, pairs = own[order], pairs[listed]
    parallel = np.searchsorted(own, pairs, "right") - np.searchsorted(own, pairs)
    repeats = np.searchsorted(pairs, pairs, "right") - np.searchsorted(pairs, pairs)
    wrong = (parallel == 0) | ((repeats > 1) & (repeats != parallel))
    if wrong.any():
        k = int(np.argmax(wrong))
        raise InputError(
            f"{records.place(listed[k])}: there are {repeats[k]} reward(s) for {parallel[k]} "
            f"transition(s) from {pairs[k] // count} to {pairs[k] % count}. Export the model again."
        )
    first, end = np.searchsorted(pairs, own), np.searchsorted(pairs, own, "right")
    rank = np.arange(len(own)) - np.searchsorted(own, own)
    earning = end > first
    entry = listed[np.minimum(first + rank, end - 1)[earning]]
    return records.values(2).at(entry).spread(order[earning], len(moves))


def _distinct(states: Indices, records: Records) -> Indices:
    times = np.bincount(states)
    if times.max(initial=0) > 1:
        row = np.flatnonzero(states == np.argmax(times))[1]
        raise InputError(f"{records.place(row)}: state {states[row]} is listed twice. Keep one.")
    return states
