"""A chain's plain data, the parts of a measure, and what those earn on a chain."""

from markovclt.chain import as_chain, data_of
from markovclt.chains.data import ChainData
from markovclt.chains.events import require_events
from markovclt.chains.matrices import read_matrix
from markovclt.chains.reachability import can_reach
from markovclt.chains.rows import Collector
from markovclt.chains.states import State, States
from markovclt.chains.transitions import Transitions
from markovclt.measures import (
    Average,
    EventAverage,
    EventRate,
    PerTransition,
    TimeAverage,
    all_reward_expressions,
    averages_in,
    checked_measures,
    parse_measure,
    reward_of,
    tree_of,
    unknown_in_measure,
)
from markovclt.variance.rewards import event_mask, state_values, transition_weights, values_before
