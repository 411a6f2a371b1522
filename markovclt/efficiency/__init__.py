"""Which estimator to use, how long to run, and how long until a target: answered exactly."""

from markovclt.efficiency.estimators.comparison import (
    EstimatorComparison,
    compare_estimators,
    compare_indirect,
)
from markovclt.efficiency.estimators.little import LittlesLaw, littles_law
from markovclt.efficiency.estimators.loss import LossEstimators, loss_estimators
from markovclt.efficiency.passages.passage import passage
from markovclt.efficiency.passages.report import Passage
from markovclt.efficiency.sensitivity import sensitivities
from markovclt.efficiency.sweeps.results import Sweep, SweepPoint
from markovclt.efficiency.sweeps.running import sweep
from markovclt.efficiency.time.horizon import (
    FiniteHorizon,
    HorizonCurves,
    finite_horizon,
    horizon_curves,
)
from markovclt.efficiency.time.planning import Plan, plan
from markovclt.results import Sensitivities

__all__ = [
    "EstimatorComparison",
    "FiniteHorizon",
    "HorizonCurves",
    "LittlesLaw",
    "LossEstimators",
    "Passage",
    "Plan",
    "Sensitivities",
    "Sweep",
    "SweepPoint",
    "compare_estimators",
    "compare_indirect",
    "finite_horizon",
    "horizon_curves",
    "littles_law",
    "loss_estimators",
    "passage",
    "plan",
    "sensitivities",
    "sweep",
]
