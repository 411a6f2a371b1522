"""What the analyses ask of a model, and the answers of one that has no rules.

Every `Model` is a `Solvable`, and `solvable` makes one of a bare chain too. So an analysis calls
these methods, and never asks what kind of model it was given.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

from markovclt._support.arrays import Floats
from markovclt._support.notes import plain, warned
from markovclt.chain import Chain, as_chain, data_of
from markovclt.chains.data import ChainData, as_option
from markovclt.chains.states import variable_names
from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.constants import Constant
from markovclt.measures import Measure, checked_measures
from markovclt.model import Model
from markovclt.models.long_run import FiniteLongRun, LongRun
from markovclt.models.parameters import Definitions
from markovclt.models.rules import RuleSet
from markovclt.models.starts import INITIAL, in_state, is_initial, start_distribution
from markovclt.results import Result
from markovclt.variance.clt import clt
from markovclt.variance.occupancy import MAX_STATES_SHOWN, Occupancy, state_indicators

Measures: TypeAlias = Mapping[str, Measure | str] | Iterable[str] | None
"""New measures by name, the names of some of a model's own, or None for all of those."""

_NO_INITIAL_STATE = "has no initial state (or none in the closed class, if one was chosen)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solvable(Model):
    """`definitions` and `rule_set` are empty for a model that lists its transitions.

    `added` holds the measures that were given to `with_measures`, to be read again.
    """

    definitions: Definitions = field(default_factory=Definitions)
    rule_set: RuleSet = field(default_factory=RuleSet)
    added: tuple[Mapping[str, Measure | str], ...] = ()

    # Parameters

    @property
    def parameters(self) -> Mapping[str, Constant]:
        return dict(self.definitions.evaluated)

    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        self.require_parameters({**(values or {}), **more})
        return self

    def require_parameters(self, names: Iterable[str]) -> None:
        if list(names):
            raise InputError(f"{self.name} has no parameters to set. Only model files have them.")

    # Measures

    def with_measures(self, measures: Mapping[str, Measure | str]) -> Self:
        merged = dict(self.measures)
        for name, measure in measures.items():
            if isinstance(measure, str):
                merged[name] = self._read_measure(measure, f"Measure {brief(name)}", merged)
            else:
                merged |= checked_measures({name: measure})
        return replace(self, measures=merged, added=(*self.added, dict(measures)))

    def with_only(self, measures: Measures) -> Self:
        """The model with just the measures that an analysis was asked for."""
        if measures is None:
            return self
        model = self
        if isinstance(measures, Mapping) and measures:
            names, model = list(measures), self.with_measures(measures)
        else:
            several = isinstance(measures, Iterable) and not isinstance(measures, str)
            names = list(measures) if several else [measures]
        for name in names:
            if not isinstance(name, str) or name not in model.measures:
                advice = suggestion(name, model.measures, "measures")
                raise InputError(
                    f"{model.name} has no measure {brief(name)}. {advice} Give new ones in a dict."
                )
        return replace(model, measures=checked_measures({n: model.measures[n] for n in names}))

    def chosen_measures(self, measures: Measures) -> dict[str, Measure]:
        """The measures that an analysis was asked for. Each has a variance."""
        return dict(self.with_only(measures).required_measures())

    def required_measures(self) -> Mapping[str, Measure]:
        """The model's own measures, for work that needs a variance for each."""
        if not self.measures:
            raise self._no_measures()
        return self.measures

    def ready_for(self, measures: Mapping[str, Measure]) -> Self:
        """The model, or a copy, on whose chain measures other than its own can be evaluated."""
        return self

    def without_unknown_variances(self) -> Self:
        """The model without those of its file's own measures that have only a mean."""
        return self

    def doubts(self, measures: Mapping[str, Measure] | None = None) -> list[str]:
        """Sentences on what is probably a mistake, with these measures or the model's own."""
        return []

    # The chain and its long run

    @property
    def discrete(self) -> bool:
        """Whether time counts steps."""
        return self.rule_set.discrete

    @abstractmethod
    def chain_data(self, most_states: int | None = None) -> ChainData:
        """The finite chain. If its states are yet to be found, `most_states` lowers their limit."""

    def chain(self) -> Chain:
        return as_chain(self.chain_data())

    def long_run(self, measures: Mapping[str, Measure], start: Any = None) -> LongRun:
        """Solve for the measures, on a chain that has room for the start."""
        return FiniteLongRun(self.ready_for(measures).chain_data(), measures)

    def solve(self, start: Any = None) -> Result:
        result = self.result(start)
        result.diagnostics["notes"] = plain(result.diagnostics["notes"])
        return result

    def result(self, start: Any = None) -> Result:
        """As `solve`, but the notes keep their types. Those on reading the file come first."""
        start = self.unasked_start if start is None else start
        self.moved_to(start)  # This refuses a mistyped start before the costly work.
        if self.measures:
            long_run = self._long_run_from(start)
            result = self._endings(long_run.whole_chain, self.measures, start) or long_run.result()
        else:
            result = self._occupancy(start)
        notes = [*self.notes, *warned(self.doubts()), *result.diagnostics["notes"]]
        result.diagnostics["notes"] = list(dict.fromkeys(notes))
        return result

    # Where a run starts

    @property
    def initial(self) -> Hashable | None:
        return None

    @property
    def initial_count(self) -> int:
        """In how many states the model says that it may start."""
        return 0

    @property
    def unasked_start(self) -> str | None:
        """The start to take if none is given and the answer depends on it.

        A chosen closed class settles the long run already, and may not hold the initial state.
        """
        unasked = self.rule_set.starts_unasked and self.closed_class is None
        return INITIAL if unasked and self.initial_count == 1 else None

    def moved_to(self, start: Any) -> Self | None:
        """The model with this initial state, if the start gives values of variables."""
        return None

    def require_reachable(self, start: Any, most_states: int | None = None) -> None:
        """Refuse values of variables that are no state of the model."""

    def start_on(self, chain: ChainData, start: Any) -> tuple[Floats, str]:
        """The chance of starting in each state of the model's chain, and the start in words."""
        if is_initial(start) and start not in chain.states:
            self._require_one_initial_state(chain.states[0])
        elif start is not None:
            return start_distribution(chain, start)
        label = self.initial
        # Looking a label up builds an index of them all, and the first state is the usual answer.
        if label is None or label == chain.states[0] or label not in chain.states:
            return in_state(chain, 0)
        return in_state(chain, chain.states.index(label))

    def _require_one_initial_state(self, example: Hashable) -> None:
        if (count := self.initial_count) != 1:
            has = f"has {count:,} initial states" if count else _NO_INITIAL_STATE
            raise InputError(
                f"{self.name} {has}, so the start cannot be '{INITIAL}'. Name a state, as in "
                f"--start {as_option(example)}."
            )

    def _read_measure(self, text: str, place: str, named: Mapping[str, Measure]) -> Measure:
        return self.rule_set.read_measure(text, place, named, self.definitions)

    def _long_run_from(self, start: Any) -> LongRun:
        return self.long_run(self.measures)

    def _endings(
        self, chain: ChainData | None, measures: Mapping[str, Measure], start: Any
    ) -> Result | None:
        """The result, if the start decides it. Otherwise the start is only checked."""
        if chain is None or start is None:
            return None
        if len(chain.closed_classes) == 1:
            self.start_on(chain, start)
            return None
        from markovclt.variance.endings.mixture import endings

        return endings(chain, measures, *self.start_on(chain, start))

    def _occupancy(self, start: Any) -> Result:
        if self.rule_set.unbounded:
            raise self._no_measures()
        chain = self.chain_data()
        few = len(chain.states) <= MAX_STATES_SHOWN
        measures = state_indicators(chain) if few else {}
        result = self._endings(chain, measures, start)
        if result is None and not few and len(chain.closed_classes) == 1:
            raise self._no_measures(f", and its {len(chain.states):,} states are too many to list")
        if result is None:
            chain.require_one_class()
            result = clt(chain, measures)
        result.diagnostics["notes"].append(
            f"For a measure of your own, add {self._measure_hint()}."
        )
        return Occupancy(**vars(result))

    def _no_measures(self, more: str = "") -> InputError:
        return InputError(f"{self.name} has no measures{more}. Add {self._measure_hint()}.")

    def _measure_hint(self) -> str:
        variable = next(iter(variable_names(self.initial)), "n")
        in_file = "rewards or a label" if self.rule_set.starts_unasked else "a [measures] table"
        return f"{in_file}, or --measure 'L=time_average({variable})' (in Python, with_measures)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _BareChain(Solvable):
    """It has no measures of its own, so an analysis must be given them in a dict."""

    data: ChainData

    @property
    def discrete(self) -> bool:
        return self.data.discrete

    def chain_data(self, most_states: int | None = None) -> ChainData:
        return self.data

    def with_only(self, measures: Measures) -> Self:
        return replace(self, measures=checked_measures(measures))


def solvable(subject: Model | Chain) -> Solvable:
    """What a user passed as a model or a chain, checked once at the boundary."""
    if isinstance(subject, Chain):
        return _BareChain(name="The chain", data=data_of(subject))
    if not isinstance(subject, Solvable):
        raise InputError(
            f"Expected a model or a chain; got {brief(subject)}. Open a file with markovclt.load."
        )
    return subject
