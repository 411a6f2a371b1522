"""Exact and symbolic CLT covariances, and the verification of claimed formulas."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from closedform.catalogue.running import verify_published as verify_published
    from closedform.chains.chain import Chain as Chain
    from closedform.delays.estimators import DelayEstimators as DelayEstimators
    from closedform.delays.estimators import delay_estimators as delay_estimators
    from closedform.delays.symbolic import delay_formulas as delay_formulas
    from closedform.delays.symbolic import delay_nonhomogeneous as delay_nonhomogeneous
    from closedform.derivation import birth_death as birth_death
    from closedform.derivation import derive as derive
    from closedform.formulas import Formulas as Formulas
    from closedform.queues.combining import combination as combination
    from closedform.queues.general_estimators import mg1 as mg1
    from closedform.queues.heavy_load import balanced_hyperexponential as balanced_hyperexponential
    from closedform.queues.heavy_load import heavy_load_correlation as heavy_load_correlation
    from closedform.queues.heavy_load import heavy_load_limit as heavy_load_limit
    from closedform.queues.loss import erlang_b as erlang_b
    from closedform.queues.loss import loss_estimators as loss_estimators
    from closedform.queues.single_server import mm1 as mm1
    from closedform.queues.workload import mg1_workload as mg1_workload
    from closedform.queues.workload import mm1_workload as mm1_workload
    from closedform.results import Derivation as Derivation
    from closedform.states import state_formulas as state_formulas
    from closedform.verdicts import Verdict as Verdict
    from closedform.verification import verify as verify

# Names load on first use, so that `markovclt --help` does not wait for SymPy.
_HOMES = {
    "Chain": "chains.chain",
    "DelayEstimators": "delays.estimators",
    "Derivation": "results",
    "Formulas": "formulas",
    "Verdict": "verdicts",
    "balanced_hyperexponential": "queues.heavy_load",
    "birth_death": "derivation",
    "combination": "queues.combining",
    "delay_estimators": "delays.estimators",
    "delay_formulas": "delays.symbolic",
    "delay_nonhomogeneous": "delays.symbolic",
    "derive": "derivation",
    "erlang_b": "queues.loss",
    "heavy_load_correlation": "queues.heavy_load",
    "heavy_load_limit": "queues.heavy_load",
    "loss_estimators": "queues.loss",
    "mg1": "queues.general_estimators",
    "mg1_workload": "queues.workload",
    "mm1": "queues.single_server",
    "mm1_workload": "queues.workload",
    "state_formulas": "states",
    "verify": "verification",
    "verify_published": "catalogue.running",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
