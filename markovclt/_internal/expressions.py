"""Expression trees, the table of operators, and the machine."""

from markovclt.expressions.constants import (
    MAX_EXPONENT,
    Constant,
    require_names,
    simplified,
    to_float,
)
from markovclt.expressions.degree import is_linear_in
from markovclt.expressions.lists import entries_of, split_at_commas
from markovclt.expressions.machine import MACHINE_HELPERS, run_expression, same
from markovclt.expressions.operators import (
    COMPARISONS,
    JUMPING,
    NO_CLT,
    THROUGH_FLOOR,
    BackEnd,
    Shape,
    of_shape,
)
from markovclt.expressions.parser import as_expression, parse
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import (
    Apply,
    Expression,
    Name,
    Node,
    Number,
    fold,
    leaves,
    substitute,
)
