"""The errors for an infinite model that has no long run, or a measure that has no CLT."""

from __future__ import annotations

from markovclt.errors import InputError, brief


def unstable(model: str, finding: str) -> InputError:
    """`finding` is a clause, such as "n keeps growing, by about 0.1 per unit time"."""
    return InputError(
        f"{model} is unstable: {finding}, so there is no long run. Lower the load (arrivals must "
        "be slower than service), or give the model a capacity."
    )


def no_clt(measure: str, reason: str) -> InputError:
    return InputError(
        f"Measure {brief(measure)} has an infinite mean or asymptotic variance, and so no CLT: "
        f"{reason}. Use a measure that grows more slowly, or give the model a capacity."
    )
