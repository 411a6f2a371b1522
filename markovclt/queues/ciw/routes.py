"""Where Ciw sends a served customer, who first changes class and is then routed as the new one."""

from __future__ import annotations

from typing import Any

from markovclt.errors import InputError, brief
from markovclt.queues.ciw.objects import kind_of, probabilities

_EXIT = -1
_REMEDY = (
    "Check the study with a transition matrix, or with a NetworkRouting of Probabilistic, Direct "
    "and Leave."
)


def place(network: Any, node: int, customer_class: Any) -> str:
    """Words for a node and a class. Nodes count from 1, as in Ciw."""
    several = len(network.customer_classes) > 1
    return f"at node {node}" + (f" for class {brief(customer_class)}" if several else "")


def next_visits(network: Any, node: int, customer_class: Any) -> dict[tuple[int, Any], float]:
    """The chance of each next node and class. With the chance that is left, the customer leaves."""
    chances: dict[tuple[int, Any], float] = {}
    for new_class, change in _new_classes(network, node, customer_class):
        for destination, chance in _destinations(network, node, new_class):
            if destination != _EXIT and chance:
                visit = int(destination), new_class
                chances[visit] = chances.get(visit, 0) + change * chance
    return chances


def _new_classes(network: Any, node: int, customer_class: Any) -> list[tuple[Any, float]]:
    matrix, names = network.service_centres[node - 1].class_change_matrix, network.customer_classes
    if not matrix:
        return [(customer_class, 1.0)]
    what = f"The class change {place(network, node, customer_class)}"
    row = matrix.get(customer_class, {})
    if missing := [name for name in names if name not in row]:
        raise InputError(f"{what} has no probability for {brief(missing[0])}. Give one, even if 0.")
    chances = probabilities([row[name] for name in names], what)
    return [(name, chance) for name, chance in zip(names, chances, strict=True) if chance]


def _destinations(network: Any, node: int, customer_class: Any) -> list[tuple[int, float]]:
    what = f"The routing {place(network, node, customer_class)}"
    routing, count = network.customer_classes[customer_class].routing, len(network.service_centres)
    kind_of(routing, ("TransitionMatrix", "NetworkRouting"), what, _REMEDY)
    if len(routing.routers) != count:
        raise InputError(
            f"{what} is for {len(routing.routers)} node(s), but the network has {count}. Pass "
            "routing= with a row or a router for each node."
        )
    router = routing.routers[node - 1]
    kind = kind_of(router, ("Probabilistic", "Direct", "Leave"), what, _REMEDY)
    if kind == "Probabilistic":
        destinations, chances = router.destinations, probabilities(router.probs, what)
    else:
        destinations, chances = [router.to if kind == "Direct" else _EXIT], [1.0]
    if len(destinations) != len(chances):
        raise InputError(f"{what} needs one probability for each destination.")
    for destination in destinations:
        if destination != _EXIT and destination not in range(1, count + 1):
            raise InputError(
                f"{what} leads to node {brief(destination)}. Use 1 to {count}, or -1 to leave."
            )
    return list(zip(destinations, chances, strict=True))
