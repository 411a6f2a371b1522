"""Ready-made queues: models with named parameters, events and the usual measures."""

from markovclt.queues.arrivals import MarkovArrivals, mmpp
from markovclt.queues.ciw import from_ciw
from markovclt.queues.distributions import Deterministic, PhaseType, distribution
from markovclt.queues.exponential import erlang_a, erlang_b, erlang_c, finite_source, mmsk
from markovclt.queues.formulas import erlang_b_formula, erlang_c_formula
from markovclt.queues.networks import loss_network, tandem, triangle_network
from markovclt.queues.phases import phase_type_queue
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
