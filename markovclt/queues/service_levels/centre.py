"""A call centre's numbers, checked and put in the unit of time in which s × mu is 1."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from markovclt._support.scalars import nonnegative, positive, whole
from markovclt.errors import InputError, LimitError

MAX_SERVERS = 100_000
# Within these powers of ten no step overflows, and the digits of `law` are enough.
_LOADS, _IMPATIENCES = (-300, 30), (-30, 30)
_ROUNDING = Fraction(1, 10**15)


@dataclass(frozen=True)
class Centre:
    """`load` is λ/(sμ), `impatience` is θ/(sμ) and `target` is τsμ. All three are exact."""

    servers: int
    load: Fraction
    impatience: Fraction
    target: Fraction

    @staticmethod
    def checked(
        arrival_rate: float,
        servers: int,
        within: float,
        service_rate: float,
        abandonment_rate: float,
    ) -> Centre:
        arrivals = _exact(arrival_rate, positive(arrival_rate, "The arrival rate"))
        count = whole(servers, "The number of servers", 1)
        target = _exact(within, nonnegative(within, "The target wait, 'within',"))
        capacity = count * _exact(service_rate, positive(service_rate, "The service rate"))
        leaving = _exact(abandonment_rate, nonnegative(abandonment_rate, "The abandonment rate"))
        if count > MAX_SERVERS:
            raise LimitError(f"A service level takes up to {MAX_SERVERS:,} servers; got {count:,}.")
        if not leaving and arrivals >= capacity * (1 - _ROUNDING):
            raise InputError(
                f"The queue is unstable: callers arrive at the rate {float(arrivals):.15g}, and "
                f"the servers together finish only {float(capacity):.15g} calls per unit of time. "
                "Add servers, lower the arrival rate, or give an abandonment rate."
            )
        _require_range(arrivals / capacity, _LOADS, "arrival rate")
        if leaving:
            _require_range(leaving / capacity, _IMPATIENCES, "abandonment rate")
        return Centre(count, arrivals / capacity, leaving / capacity, target * capacity)


def _exact(given: object, number: float) -> Fraction:
    """A float stands for the decimal that it prints as, so that 3 × 0.1 is 0.3."""
    return Fraction(given if isinstance(given, Fraction | Decimal) else repr(number))


def _require_range(ratio: Fraction, powers: tuple[int, int], what: str) -> None:
    low, high = powers
    if not Fraction(10) ** low <= ratio <= Fraction(10) ** high:
        raise LimitError(
            f"The {what} must lie between 1e{low} and 1e{high} times the rate of all the servers "
            "together. Check that the rates use the same unit of time."
        )
