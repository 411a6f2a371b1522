"""Models, their rules and their starts."""

from markovclt.efficiency.time.course import Course, absorption, chosen_start, is_absorbed, pose_run
from markovclt.expressions.machine import PROBABILITY_ROUNDING
from markovclt.io.modelfile.schema import build_model
from markovclt.io.modelfile.toml import parse_model
from markovclt.models.base import Measures, Solvable, solvable
from markovclt.models.long_run import Needs
from markovclt.models.parameters import Definitions
from markovclt.models.rule import Rule
from markovclt.models.rule_code import RuleCode
from markovclt.models.rules import RuleSet, too_probable
from markovclt.models.starts import STATIONARY, is_initial, start_distribution
