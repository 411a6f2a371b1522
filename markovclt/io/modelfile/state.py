"""The [state] table: variables and arrays of them, with their initial values and ranges."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from markovclt.errors import InputError, LimitError, brief
from markovclt.expressions.families import Bound, Families
from markovclt.expressions.lists import MAX_INDICES, by_position, entry_name, flattened, is_list
from markovclt.expressions.parser import as_expression, parse_template
from markovclt.expressions.tree import Expression
from markovclt.io.modelfile.keys import check_keys, members
from markovclt.io.modelfile.places import Places
from markovclt.models.rules import MAX_VARIABLES

_KEYS = ("size", "for", "initial", "range")


class Variable(NamedTuple):
    name: str
    initial: Expression
    ends: tuple[Expression, Expression] | None = None


def variables_of(name: str, given: Any, families: Families, at: Places) -> Iterator[Variable]:
    """What one line of the table declares."""
    place = at("state", name)
    entry = given if isinstance(given, dict) else {"initial": given}
    check_keys(entry, _KEYS, at, "state", name)
    initials = {
        key: as_expression(value, place, parse_template)
        for key, value in flattened(name, entry.get("initial", 0), place).items()
    }
    ends = _ends(entry["range"], place) if "range" in entry else None
    declared = _declared(name, entry, families, place)
    if declared is None:
        declared = {key: {} for key in initials}
    for (key, bound), position in zip(
        declared.items(), by_position(declared).values(), strict=True
    ):
        initial = initials.get(position) or initials.get(name)
        if initial is None:
            raise InputError(
                f"{place}: the list of initial values has none for {key}. Lengthen it, or give "
                "one value for all."
            )
        yield Variable(
            key,
            families.written_out(initial, bound),
            ends and (families.written_out(ends[0], bound), families.written_out(ends[1], bound)),
        )


def require_few_variables(count: int, place: str) -> None:
    if count > MAX_VARIABLES:
        raise LimitError(
            f"{place}: {count:,} variables is past the limit of {MAX_VARIABLES:,}. Count alike "
            "things with one variable."
        )


def _declared(
    name: str, entry: Mapping[str, Any], families: Families, place: str
) -> dict[str, Bound] | None:
    """The entries of an array, each with the indices that its other keys may use."""
    if "size" in entry and "for" in entry:
        raise InputError(f"{place}: size and for both give the array's entries. Keep one.")
    if "size" in entry:
        size = as_expression(entry["size"], place, parse_template)
        count = families.whole_number(size, {}, f"the size of {name}")
        if count < 1:
            raise size.error(f"the size of {name} is {count}. Use 1 or more.")
        require_few_variables(count, place)
        return {entry_name(name, [k]): {} for k in range(1, count + 1)}
    if "for" not in entry:
        return None
    found = members(entry, families, place)
    if not found or len(found[0]) > MAX_INDICES:
        raise InputError(f"{place}: an array needs an entry, and at most {MAX_INDICES} indices.")
    require_few_variables(len(found), place)
    return {entry_name(name, bound.values()): bound for bound in found}


def _ends(given: Any, place: str) -> tuple[Expression, Expression]:
    if not is_list(given) or len(given) != 2:
        raise InputError(
            f'{place}: a range is the least and the greatest value, as in [0, "K"]; '
            f"got {brief(given)}."
        )
    least, most = (as_expression(end, place, parse_template) for end in given)
    return least, most
