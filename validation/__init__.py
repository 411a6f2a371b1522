"""Simulators and output analysis that check markovclt's exact values, and anyone's simulation."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from validation.analysis import (
        Estimates,
        asta_test,
        batch_means,
        check,
        ciw_runs,
        independent_replications,
        little,
        overlapping_batch_means,
        regenerative_cycles,
    )
    from validation.checks.report import Validation
    from validation.checks.running import validate
    from validation.simulators.delays import simulate_delays
    from validation.simulators.models import simulate
    from validation.simulators.queues import simulate_queue
    from validation.simulators.results import Simulation
    from validation.simulators.times import Lognormal
    from validation.simulators.triangle import simulate_triangle

__all__ = [
    "Estimates",
    "Lognormal",
    "Simulation",
    "Validation",
    "asta_test",
    "batch_means",
    "check",
    "ciw_runs",
    "independent_replications",
    "little",
    "overlapping_batch_means",
    "regenerative_cycles",
    "simulate",
    "simulate_delays",
    "simulate_queue",
    "simulate_triangle",
    "validate",
]

_HOMES = {
    "Validation": "checks.report",
    "Lognormal": "simulators.times",
    "Simulation": "simulators.results",
    "simulate": "simulators.models",
    "simulate_delays": "simulators.delays",
    "simulate_queue": "simulators.queues",
    "simulate_triangle": "simulators.triangle",
    "validate": "checks.running",
}


def __getattr__(name: str) -> Any:
    # The command line imports this package to list its commands, so the names load on use.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'analysis')}"), name)


def __dir__() -> list[str]:
    return __all__
