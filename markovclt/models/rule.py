"""One guarded transition."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from markovclt.expressions.constants import Constant, simplified, to_float
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number


@dataclass(frozen=True, eq=False)
class Rule:
    """Where `when` holds, the variables in `next` change together, at `rate`."""

    events: tuple[str, ...]
    when: Expression
    rate: Expression
    next: Mapping[str, Expression]
    place: str

    @property
    def expressions(self) -> list[Expression]:
        return [self.when, self.rate, *self.next.values()]

    def where_it_applies(self, value: Node) -> Node:
        """The value where `when` holds, and 0 elsewhere."""
        return Apply("if", (self.when.root, value, Number(Fraction(0))))

    def belongs_to(self, events: Collection[Hashable] | None) -> bool:
        """Whether it has one of these events. None stands for every transition."""
        return events is None or any(event in events for event in self.events)

    def constant_jump(self, name: str, parameters: Mapping[str, Constant]) -> float | None:
        """What it adds to a variable that it sets; None if that depends on the state."""
        match simplified(self.next[name], parameters):
            case Apply("+" | "-" as sign, (Name(variable), Number(size))) if variable == name:
                return to_float(size) if sign == "+" else -to_float(size)
        return None
