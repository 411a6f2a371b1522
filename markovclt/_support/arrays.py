"""Array types, and the conversion of users' numbers into them."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovclt.errors import InputError, brief

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
SMALLEST = float(np.finfo(float).smallest_normal)  # a smaller float has lost digits


def as_floats(values: object, what: str) -> Floats:
    """Real numbers as an array of doubles; `what` names them in the error."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO" or np.ma.is_masked(values):
            raise TypeError
        return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{what} must hold real numbers only, in rows of equal length; got {brief(values)}."
        ) from None
