from fractions import Fraction

import pytest

from closedform.catalogue import reservoir


def test_one_flood_by_hand():
    """It holds 6 after 2 units of time, and is empty 2 later: a triangle of area 12."""
    flood = [reservoir.Spell(*map(Fraction, (2, 6, 5)))]
    assert reservoir.cost_over_fluid(flood) == 5 * 12
    assert reservoir.cost_over_time(flood) == 5 * 6
    assert reservoir.cost_over_time(reservoir.until_empty(flood)) == 5 * 12


@pytest.mark.parametrize("seed", range(10))
def test_the_two_totals_meet_once_the_reservoir_is_empty(seed):
    path = reservoir.sample_path(seed, 15)
    whole = reservoir.cost_over_fluid(path)
    assert reservoir.cost_over_time(path) < whole
    assert reservoir.cost_over_time(reservoir.until_empty(path)) == whole
