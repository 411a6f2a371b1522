"""Exact CLT covariance matrices for Markov chains and queues."""

import importlib
import importlib.util

TYPE_CHECKING = False  # As in `typing`, which imports many modules; see _HOMES.
if TYPE_CHECKING:
    from typing import Any

    from markovclt.chain import Chain
    from markovclt.errors import (
        AccuracyError,
        AccuracyWarning,
        InputError,
        LimitError,
        MarkovCLTError,
        ModelWarning,
        ReducibleChainError,
    )
    from markovclt.io.results.json_files import load_result
    from markovclt.io.saving import save
    from markovclt.loading import load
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
    "ModelWarning",
    "ReducibleChainError",
    "Result",
    "event_average",
    "event_rate",
    "load",
    "load_result",
    "save",
    "time_average",
]

# Names load on first use. `python -m markovclt` runs this file while the user's working folder
# still hides other modules, so it must not import them.
_HOMES = {
    "Chain": "chain",
    "Measure": "measures",
    "Model": "model",
    "Result": "results",
    "event_average": "measures",
    "event_rate": "measures",
    "load": "loading",
    "load_result": "io.results.json_files",
    "save": "io.saving",
    "time_average": "measures",
}


def __getattr__(name: str) -> "Any":
    if name in __all__:
        home = importlib.import_module(f"{__name__}.{_HOMES.get(name, 'errors')}")
        return globals().setdefault(name, getattr(home, name))
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "efficiency", "plots", "queues"]
