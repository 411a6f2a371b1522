"""Ready-made queues: models with named parameters, events and the usual measures."""

import importlib
from typing import TYPE_CHECKING, Any

from markovclt.queues.arrivals import MarkovArrivals, mmpp
from markovclt.queues.distributions import Deterministic, PhaseType, distribution
from markovclt.queues.exponential import erlang_a, erlang_b, erlang_c, finite_source, mmsk
from markovclt.queues.formulas import erlang_b_formula, erlang_c_formula
from markovclt.queues.networks import loss_network, tandem, triangle_network
from markovclt.queues.phases import phase_type_queue

if TYPE_CHECKING:
    from markovclt.queues.ciw import from_ciw
    from markovclt.queues.service_levels import service_level
    from markovclt.queues.stations.priorities import priority_queue
    from markovclt.queues.stations.routed import network

__all__ = [
    "Deterministic",
    "MarkovArrivals",
    "PhaseType",
    "distribution",
    "erlang_a",
    "erlang_b",
    "erlang_b_formula",
    "erlang_c",
    "erlang_c_formula",
    "finite_source",
    "from_ciw",
    "loss_network",
    "mmpp",
    "mmsk",
    "network",
    "phase_type_queue",
    "priority_queue",
    "service_level",
    "tandem",
    "triangle_network",
]


# These load on first use, so that a command about one station does not wait for them.
_HOMES = {
    "from_ciw": "ciw",
    "network": "stations.routed",
    "priority_queue": "stations.priorities",
    "service_level": "service_levels",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
