"""Recognise M/G/1 and M/D/1. The commands need this before they load SymPy."""

from __future__ import annotations

import os
import re

_NOTATION = re.compile(r"(?i)M/(G|GI|D)/1(?:/(?:inf|∞|infinity|oo)){0,2}(?:/FIFO|/FCFS)?")


def service_letter(model: object) -> str | None:
    """G or D, or None for any other model. As in `markovclt.load`, a file of that name wins."""
    if not isinstance(model, str) or os.path.isfile(model):
        return None
    found = _NOTATION.fullmatch(re.sub(r"[\s_]", "", model))
    return found[1][0].upper() if found else None
