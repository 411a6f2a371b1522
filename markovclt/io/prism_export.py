"""PRISM's explicit files: transitions, states, labels, and a reward structure per measure."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from markovclt.arrays import Floats, Indices
from markovclt.errors import InputError, brief, listing
from markovclt.io.explicit import JOINED_EVENTS
from markovclt.io.siblings import sibling_files
from markovclt.occupancy import MAX_STATES_SHOWN

if TYPE_CHECKING:
    from markovclt.io.exports import Export


def prism_files(parts: Export, path: Path) -> dict[Path, str]:
    moves = parts.chain._transitions
    order = np.lexsort((moves.target, moves.source))
    files = {path: _transitions(parts, order), path.with_suffix(".lab"): _labels(parts)}
    if variables := getattr(parts.chain.states[0], "_names", ()):
        files[path.with_suffix(".sta")] = _variables(parts, variables)
    files |= _rewards(parts, order, path)
    stale = [old.name for old, _, _ in sibling_files(path) if old not in files]
    if stale:
        raise InputError(
            f"Cannot write {path}: {listing(stale)} beside it would be read as part of the new "
            "model. Move them away, or choose another name."
        )
    return files


def _transitions(parts: Export, order: Indices) -> str:
    chain, moves = parts.chain, parts.chain._transitions
    head = [f"# Transitions ({'DTMC' if chain.discrete else 'CTMC'})"]
    columns = [column[order].tolist() for column in (moves.source, moves.target, moves.rate)]
    if chain.events and moves.kind is not None:
        names = _identifiers(chain.events, parts)
        actions = ["__".join(names[event] for event in kind) for kind in moves.kinds]
        head += [JOINED_EVENTS] * any(len(kind) > 1 for kind in moves.kinds)
        columns.append([actions[kind] for kind in moves.kind[order].tolist()])
    return _text([*head, f"{len(chain.states)} {len(moves)}"], columns)


def _labels(parts: Export) -> str:
    """A small chain's own labels are written too, so that its states keep their names."""
    states = parts.chain.states
    names = ["init", "deadlock"]
    marks: dict[int, list[int]] = {parts.initial: [0]}
    if not hasattr(states[0], "_names") and states != range(len(states)):
        if len(states) > MAX_STATES_SHOWN:
            parts.notes.append("The states are numbered in order, and their labels are left out.")
        else:
            for state, name in enumerate(_identifiers(states, parts, names).values()):
                marks.setdefault(state, []).append(len(names))
                names.append(name)
    declared = " ".join(f'{k}="{name}"' for k, name in enumerate(names))
    lines = [f"{state}: {' '.join(map(str, marks[state]))}" for state in sorted(marks)]
    return _text(["# Labels", declared, *lines], [])


def _variables(parts: Export, variables: tuple[str, ...]) -> str:
    names = ",".join(_identifiers(variables, parts).values())
    rows = np.column_stack([parts.chain.states.columns[name] for name in variables]).tolist()
    lines = [f"{state}:({','.join(map(str, row))})" for state, row in enumerate(rows)]
    return _text(["# States", f"({names})", *lines], [])


def _rewards(parts: Export, order: Indices, path: Path) -> dict[Path, str]:
    """A .trew file has one reward for each pair of states, whatever the transitions between."""
    moves, states = parts.chain._transitions, parts.chain.states
    source, target = moves.source[order], moves.target[order]
    parallel = (np.diff(source) == 0) & (np.diff(target) == 0)
    jumps = parts.jump_rewards
    parts.leave_out(name for name in jumps if np.diff(jumps[name][order])[parallel].any())
    first = np.append(True, ~parallel)[: len(order)]
    variables = getattr(states[0], "_names", ())
    wanted = [
        name
        for name in {**parts.state_rewards, **jumps}
        if name not in variables
        or name in jumps
        or not np.array_equal(states.columns[name], parts.state_rewards[name])
    ]

    def structure(title: str, kind: str, ends: list[Indices], values: Floats) -> str:
        earning = values != 0
        head = [
            f'# Reward structure "{title}"',
            f"# {kind} rewards",
            f"{len(states)} {earning.sum()}",
        ]
        return _text(head, [column[earning].tolist() for column in (*ends, values)])

    files = {}
    for number, (name, title) in enumerate(_identifiers(wanted, parts).items(), 1):
        stem = f"{path.stem}{number if len(wanted) > 1 else ''}"
        if stem != path.stem and path.with_name(f"{stem}.tra").exists():
            raise InputError(
                f"Cannot write {path}: its rewards would be taken for those of {stem}.tra. "
                "Choose another name."
            )
        if name in parts.state_rewards:
            text = structure(title, "State", [np.arange(len(states))], parts.state_rewards[name])
            files[path.with_name(f"{stem}.srew")] = text
        if name in jumps:
            ends = [source[first], target[first]]
            text = structure(title, "Transition", ends, jumps[name][order][first])
            files[path.with_name(f"{stem}.trew")] = text
    return files


def _identifiers(
    names: Iterable[Hashable], parts: Export, taken: Iterable[str] = ()
) -> dict[Any, str]:
    """Distinct names that PRISM accepts, with a note on those that had to change."""
    used, chosen = set(taken), {}
    for name in names:
        plain = re.sub(r"[\W_]+", "_", str(name), flags=re.ASCII).strip("_")
        plain = free = plain if plain[:1].isalpha() else f"x{plain}"
        while free in used:
            free = f"{plain}_{len(used) + len(free)}" if free == plain else free + "x"
        used.add(free)
        chosen[name] = free
    changed = [f"{brief(old)} is {new}" for old, new in chosen.items() if old != new]
    if changed:
        more = ", ..." if len(changed) > 8 else "."
        parts.notes.append(f"As a PRISM name, {', '.join(changed[:8])}{more}")
    return chosen


def _text(head: list[str], columns: list[list[Any]]) -> str:
    rows = (" ".join(map(str, row)).rstrip() for row in zip(*columns, strict=True))
    return "\n".join([*head, *rows, ""])
