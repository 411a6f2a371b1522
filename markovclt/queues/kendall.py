"""Kendall's notation: arrivals / service / servers / capacity, and +M if customers give up.

M is an exponential time, Ek an Erlang time of k phases, and H2 a mixture of two exponential times
with balanced means. The capacity counts the customers in service too.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from markovclt._support.notes import Routine
from markovclt.errors import InputError, LimitError, brief
from markovclt.expressions.parser import parse
from markovclt.models.parameters import Demand
from markovclt.models.rule_model import RuleModel
from markovclt.queues.distributions import MAX_PHASES
from markovclt.queues.exponential import exponential_station, infinite_server_station
from markovclt.queues.phase_rules import Phases, PhaseStation, Stream

MAX_PAIRS_OF_PHASES = 2500

_INFINITE = ("inf", "∞", "infinity", "oo")
_NOT_MARKOV = {"D": "constant", "G": "general", "GI": "general"}
_DEMANDS = {
    "lam": ("lam > 0", "The arrival rate must be positive."),
    "mu": ("mu > 0", "The service rate must be positive."),
    "s": ("s >= 1", "A queue needs at least one server."),
    "K": (
        "K >= s",
        "The capacity K counts the customers in service too, so it cannot be less than s.",
    ),
    "theta": ("theta >= 0", "The rate of giving up cannot be negative."),
    **{
        name: (f"{name} >= 1", "An H2 time has an SCV of 1 or more. For 1/k, write Ek, as in E2.")
        for name in ("arrival_scv", "service_scv")
    },
}
_CAPACITY_NOTE = Routine("The capacity K is the total: it counts the customers in service too.")


@dataclass(frozen=True)
class _Fields:
    """`servers` and `capacity` are numbers, the letters s and K, or None for no limit."""

    arrivals: str
    service: str
    servers: int | str | None
    capacity: int | str | None
    abandons: bool

    def __str__(self) -> str:
        sizes = [self.servers or "inf", *([] if self.capacity is None else [self.capacity])]
        return "/".join(map(str, [self.arrivals, self.service, *sizes])) + "+M" * self.abandons


def kendall_queue(notation: str) -> RuleModel:
    """The queue, with `lam`, and any other parameter that the notation leaves open, unset."""
    fields = _fields(notation)
    _require_a_chain(fields)
    given = _parameters(fields)
    model = _station(fields, {name: value or 1 for name, value in given.items()})
    definitions = replace(
        model.definitions,
        whole=tuple(name for name in ("s", "K") if name in given),
        least={},
        unset=tuple(name for name, value in given.items() if value is None),
        demands=tuple(Demand(parse(_DEMANDS[n][0], model.name), _DEMANDS[n][1]) for n in given),
        examples={"arrival_scv": "4", "service_scv": "4", "K": "10"},
        expressions={n: replace(e, place=model.name) for n, e in model.definitions.items()},
    )
    return replace(model, definitions=definitions, notes=(_CAPACITY_NOTE,) * ("K" in given))


def _fields(notation: str) -> _Fields:
    queue, plus, patience = re.sub(r"[\s_]", "", notation).partition("+")
    if late := re.fullmatch(r"(\w+)(/.+)", patience):  # as in M/M/20+M/50
        queue, patience = queue + late[2], late[1]
    if plus and patience.upper() != "M":
        raise InputError(
            f"{notation}: only exponential patience, +M, is available; got +{patience[:20]}."
        )
    arrivals, service, *sizes = queue.split("/")
    if len(sizes) > 1 and sizes[-1].upper() in ("FIFO", "FCFS"):
        sizes.pop()
    if len(sizes) == 3 and sizes[-1].lower() in _INFINITE:
        sizes.pop()
    if not 1 <= len(sizes) <= 2:
        raise InputError(
            f"{notation}: Kendall's notation here is arrivals/service/servers, and perhaps "
            "/capacity, as in M/M/3 or M/E2/3/10. Service is first come, first served. For a "
            "finite population, use markovclt.queues.finite_source, or the example machine_repair."
        )
    servers, capacity = (_size(text, notation) for text in [*sizes, "inf"][:2])
    if isinstance(capacity, str):
        capacity = "s" if capacity == servers else "K"
    servers = "s" if isinstance(servers, str) else servers
    fields = _Fields(arrivals.upper(), service.upper(), servers, capacity, bool(plus))
    _require_sensible_sizes(fields, notation)
    return fields


def _size(text: str, notation: str) -> int | str | None:
    if text.lower() in _INFINITE:
        return None
    if re.fullmatch(r"[0-9]{1,9}", text):
        return int(text)
    if re.fullmatch(r"[A-Za-z]", text):
        return text
    raise InputError(
        f"{notation}: {brief(text)} is not a number of servers or places. Write a whole number "
        "of up to 9 digits, or inf."
    )


def _require_sensible_sizes(fields: _Fields, notation: str) -> None:
    servers, capacity = fields.servers, fields.capacity
    if servers == 0:
        raise InputError(f"{notation}: a queue needs at least one server.")
    if servers is None and capacity is not None:
        better = replace(fields, servers=capacity or "s", capacity=capacity or "s")
        raise InputError(
            f"{notation}: no more servers can work than there are places. Use {better}."
        )
    if servers is None and fields.abandons:
        raise InputError(f"{notation}: nobody waits, so nobody gives up. Leave out +M.")
    if isinstance(capacity, int) and capacity < (servers if isinstance(servers, int) else 1):
        total = servers + capacity if isinstance(servers, int) else servers
        places = f"{capacity or 'no'} waiting {'place' if capacity == 1 else 'places'}"
        raise InputError(
            f"{notation}: the fourth field is the total capacity, which counts the customers in "
            f"service too. For {places}, write {replace(fields, capacity=total)}."
        )


def _require_a_chain(fields: _Fields) -> None:
    times = {"interarrival": fields.arrivals, "service": fields.service}
    for what, letter in times.items():
        if letter in _NOT_MARKOV:
            raise InputError(
                f"{fields}: {_NOT_MARKOV[letter]} {what} times have no Markov chain, so this "
                f"command has no exact answer. {_what_can_answer(fields)}"
            )


def _what_can_answer(fields: _Fields) -> str:
    smooth = {"D": "E20", "G": "H2", "GI": "H2"}
    near = replace(
        fields,
        arrivals=smooth.get(fields.arrivals, fields.arrivals),
        service=smooth.get(fields.service, fields.service),
    )
    stand_in = f"Times with phases can stand in for them, as in {near}."
    servers, capacity = fields.servers, fields.capacity
    if fields.abandons or servers is None:
        return stand_in
    if (fields.arrivals, servers, capacity) == ("M", 1, None):
        stand_in = f"For formulas, run markovclt derive {fields}. {stand_in}"
    room: int | str = "inf" if capacity is None else "0" if capacity == servers else "PLACES"
    if isinstance(servers, int) and isinstance(capacity, int):
        room = capacity - servers
    return (
        f"{stand_in} For an estimate, run\n  markovclt simulate queue --arrival-rate RATE "
        f"--servers {servers if isinstance(servers, int) else 'COUNT'} --waiting-room {room} "
        f"--arrival-scv {_scv(fields.arrivals)} --service-scv {_scv(fields.service)} "
        "--horizon 10000"
    )


def _scv(letter: str) -> str:
    if erlang := re.fullmatch(r"E([1-9][0-9]{0,3})", letter):
        return repr(1 / int(erlang[1]))
    return {"M": "1", "D": "0"}.get(letter, "SCV")


def _parameters(fields: _Fields) -> dict[str, Any]:
    """None stands for a value that the user must give."""
    given: dict[str, Any] = {"lam": None, "mu": 1}
    for name, size in (("s", fields.servers), ("K", fields.capacity)):
        if size is not None:
            given[name] = size if isinstance(size, int) else None
    if fields.capacity == "s":
        given["K"] = "s"
    open_ones = {
        "theta": fields.abandons,
        "arrival_scv": fields.arrivals == "H2",
        "service_scv": fields.service == "H2",
    }
    return given | {name: None for name, applies in open_ones.items() if applies}


def _station(fields: _Fields, parameters: dict[str, Any]) -> RuleModel:
    name = str(fields)
    gap = _phases(fields.arrivals, "arrival_scv", name)
    service = _phases(fields.service, "service_scv", name)
    if gap.count * service.count > MAX_PAIRS_OF_PHASES:
        raise LimitError(
            f"{name}: the two times have more than {MAX_PAIRS_OF_PHASES:,} pairs of phases. Use "
            "fewer, or estimate with markovclt simulate queue."
        )
    if gap.count == service.count == 1:
        station = infinite_server_station if fields.servers is None else exponential_station
        return station(name, parameters)
    return PhaseStation(
        Stream.renewing(gap),
        service,
        room="K - s" if "K" in parameters else "",
        has_queue=fields.servers is not None,
        abandons=fields.abandons,
    ).model(name, parameters)


def _phases(letter: str, scv: str, notation: str) -> Phases:
    if letter == "H2":
        # Twice the chance of the slow phase is 1 − root, written here without the subtraction.
        root = f"sqrt(({scv} - 1) / ({scv} + 1))"
        fast, slow = f"(1 + {root})", f"(2 / ({scv} + 1) / (1 + {root}))"
        return Phases(2, {0: f"{fast} / 2", 1: f"{slow} / 2"}, {}, {0: fast, 1: slow})
    erlang = re.fullmatch(r"M|E([1-9][0-9]{0,8})", letter)
    if erlang is None:
        raise InputError(
            f"{notation}: {brief(letter)} is not a known kind of time. Write M (exponential), "
            "E2, E3, ... (Erlang, with its number of phases) or H2 (hyperexponential). For any "
            "other phase-type time, use markovclt.queues.phase_type_queue."
        )
    count = int(erlang[1] or 1)
    if count > MAX_PHASES:
        raise LimitError(f"{notation}: {letter} has more than {MAX_PHASES:,} phases. Use fewer.")
    return Phases(count, {0: 1}, {(k, k + 1): count for k in range(count - 1)}, {count - 1: count})
