"""What can be learnt, without a proof, of the states beyond a truncation.

Each function takes a small truncation around the initial state. Points have a column for each
unbounded variable, in the order of `RuleSet.unbounded`.
"""

from markovclt.models.infinite.evidence.modes import find_modes
from markovclt.models.infinite.evidence.places import Landmarks, landmarks
from markovclt.models.infinite.evidence.tails import has_heavy_tail

__all__ = ["Landmarks", "find_modes", "has_heavy_tail", "landmarks"]
