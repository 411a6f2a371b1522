"""Exact CLT covariance matrices for Markov chains and queues."""

import importlib
from types import ModuleType

from markovclt.chain import Chain
from markovclt.errors import (
    AccuracyError,
    AccuracyWarning,
    InputError,
    LimitError,
    MarkovCLTError,
    ReducibleChainError,
)
from markovclt.io.json_files import load_result
from markovclt.io.loading import load
from markovclt.io.saving import save
from markovclt.measures import Measure, event_average, event_rate, time_average
from markovclt.model import Model
from markovclt.results import Result

__version__ = "0.1.0"

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "Chain",
    "InputError",
    "LimitError",
    "MarkovCLTError",
    "Measure",
    "Model",
    "ReducibleChainError",
    "Result",
    "event_average",
    "event_rate",
    "load",
    "load_result",
    "save",
    "time_average",
]


def __getattr__(name: str) -> ModuleType:
    if name not in ("efficiency", "plots", "queues"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
