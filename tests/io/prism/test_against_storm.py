"""Random PRISM programs, compared with Storm and with a plain evaluator of their own data."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import markovclt as mc
from markovclt.expressions.program import evaluate
from markovclt.measures import TimeAverage, averages_in, reward_of, tree_of
from tests.io.prism.random_programs import Meaning, random_program, text_of

pytestmark = pytest.mark.filterwarnings("ignore::markovclt.ModelWarning")

MEASURES = ("gain", "net", "good")


def cases(quick, slow):
    return pytest.mark.parametrize(
        ("seed", "discrete"),
        [
            pytest.param(seed, discrete, marks=[pytest.mark.slow] * (seed >= quick))
            for seed in range(quick + slow)
            for discrete in (False, True)
        ],
    )


def loaded(write, program):
    return mc.load(write("m.prism", text_of(program))).with_parameters(program.given)


def states_of(chain, names):
    return list(zip(*(chain.states.columns[name].tolist() for name in names), strict=True))


def totals(entries):
    summed = Counter()
    for key, rate in entries:
        summed[key] += rate
    return {key: rate for key, rate in summed.items() if rate}


def rates_by_action(chain, names):
    """Self-loops without an action are left out, since they change nothing."""
    states, moves = states_of(chain, names), chain.transitions
    return totals(
        ((states[i], states[j], action), rate)
        for i, j, rate, kind in zip(moves.source, moves.target, moves.rate, moves.kind, strict=True)
        for action in moves.kinds[kind]
    )


def reward_rates(chain, measure):
    """What each state earns, on average, in a unit of time or in a step."""
    count, moves = len(chain.states), chain.transitions
    total = np.zeros(count)
    for average in averages_in(tree_of(measure)):
        values = evaluate(reward_of(average), chain.states.columns, chain.parameters, count)
        if not isinstance(average, TimeAverage):
            values = values * moves.per_state(moves.belonging_to(average.on), count)
        total += values
    return total


def solved_from(model, names, start):
    several = model.initial_count > 1
    return model.with_only(MEASURES).solve(
        dict(zip(names, start, strict=True)) if several else None
    )


def closed_classes(meaning):
    """The closed classes, and the chance of ending in each from the last initial state."""
    states = list(meaning.moves)
    generator = generator_on(meaning, states)
    _, part = connected_components(generator > 0, connection="strong")
    sources, targets = np.nonzero(generator > 0)
    passing = np.isin(part, part[sources][part[sources] != part[targets]])
    members = part[:, None] == np.unique(part[~passing])
    chances = members.astype(float)
    inflow = generator[passing] @ chances
    chances[passing] = np.linalg.solve(-generator[np.ix_(passing, passing)], inflow)
    classes = [[states[k] for k in np.flatnonzero(column)] for column in members.T]
    return classes, chances[states.index(meaning.starts[-1])]


def generator_on(meaning, states):
    number = {state: k for k, state in enumerate(states)}
    rates = np.zeros((len(states), len(states)))
    for state in states:
        for target, rate, _ in meaning.moves[state]:
            rates[number[state], number[target]] += rate * (target != state)
    return rates - np.diag(rates.sum(axis=1))


def clt_within(meaning, states):
    """The means and the covariance of MEASURES in a closed class, from its martingale's jumps."""
    generator = generator_on(meaning, states)
    law = np.linalg.solve((generator + 1).T, np.ones(len(states)))
    number = {state: k for k, state in enumerate(states)}
    moves = [(state, *move) for state in states for move in meaning.moves[state]]
    source, target = (np.array([number[move[k]] for move in moves]) for k in (0, 1))
    rate = np.array([move[2] for move in moves], dtype=float)
    held = np.array([[meaning.earned(n, state, None) for n in MEASURES] for state in states], float)
    paid = np.array(
        [[a is not None and meaning.earned(n, s, a) for n in MEASURES] for s, _, _, a in moves],
        dtype=float,
    )
    expected = held.copy()
    np.add.at(expected, source, rate[:, None] * paid)
    mean = law @ expected
    bias = np.linalg.solve(law - generator, expected - mean)
    jumps = paid + bias[target] - bias[source] + meaning.program.discrete * (held[source] - mean)
    return mean, jumps.T @ ((law[source] * rate)[:, None] * jumps)


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=1e-9)


@cases(8, 24)
def test_the_chain_and_its_clts_are_what_the_program_means(write, seed, discrete):
    program = random_program(seed, discrete)
    model, meaning = loaded(write, program), Meaning(program)
    chain, names = model.chain_data(), meaning.names
    assert sorted(states_of(chain, names)) == sorted(meaning.moves)
    assert model.initial_count == len(meaning.starts)
    assert rates_by_action(chain, names) == close(
        totals(
            ((state, target, action or "[]"), rate)
            for state, moves in meaning.moves.items()
            for target, rate, action in moves
            if action is not None
        )
    )

    result = solved_from(model, names, meaning.starts[-1])
    classes, chances = closed_classes(meaning)
    clts = [clt_within(meaning, states) for states in classes]
    mixture = chances @ np.array([mean for mean, _ in clts])
    assert [result.mean[name] for name in MEASURES] == close(mixture)
    if len(classes) == 1:
        assert result.covariance == close(clts[0][1])
        return
    assert sum(ending.probability for ending in result.classes) == close(1)
    for ending in result.classes:
        member = tuple(ending.states[0][name] for name in names)
        k = next(k for k, states in enumerate(classes) if member in states)
        assert (ending.size, ending.probability) == (len(classes[k]), close(chances[k]))
        assert [ending.mean[name] for name in MEASURES] == close(clts[k][0])
        assert [ending.variance[name] for name in MEASURES] == close(clts[k][1].diagonal())


@cases(3, 8)
def test_written_out_rules_give_the_same_chain(write, seed, discrete):
    model = loaded(write, random_program(seed, discrete))
    plain = replace(model, rule_set=replace(model.rule_set, rules=tuple(model.rule_set.rules)))
    names, factored, written = (
        list(model.rule_set.variables),
        model.chain_data(),
        plain.chain_data(),
    )
    assert sorted(states_of(written, names)) == sorted(states_of(factored, names))
    assert rates_by_action(written, names) == close(rates_by_action(factored, names))
    if discrete:
        assert written.transitions.total_rates(len(written.states)) == close(1)


def built_by_storm(stormpy, path, given):
    parsed = stormpy.parse_prism_program(path, prism_compatibility=True, simplify=False)
    if given:
        parsed, _ = stormpy.instantiate_constants(parsed, given)
    options = stormpy.BuilderOptions(build_full=True)
    options.set_build_state_valuations()
    return stormpy.build_model(parsed, options=options)


def storms_reward_rates(built, name, discrete):
    rewards, rates = built.reward_models[name], np.zeros(built.nr_states)
    if rewards.has_state_rewards:
        rates += rewards.state_rewards
    if rewards.has_state_action_rewards:
        rates += np.multiply(rewards.state_action_rewards, 1 if discrete else built.exit_rates)
    return rates


@cases(4, 14)
def test_storm_builds_the_same_chain_and_finds_the_same_values(write, seed, discrete):
    stormpy = pytest.importorskip("stormpy", minversion="2.0")
    program = random_program(seed, discrete, stalls=False)
    built = built_by_storm(stormpy, write("storm.prism", text_of(program, True)), program.given)
    model = loaded(write, program)
    chain, names = model.chain_data(), list(model.rule_set.variables)
    valuations = (
        json.loads(str(built.state_valuations.to_json(k))) for k in range(built.nr_states)
    )
    ours, theirs = states_of(chain, names), [tuple(int(v[n]) for n in names) for v in valuations]
    assert sorted(ours) == sorted(theirs)
    starts = model.rule_set.initial_states(model.parameters).tolist()
    assert sorted(map(tuple, starts)) == sorted(theirs[k] for k in built.initial_states)

    rates = totals((key[:2], rate) for key, rate in rates_by_action(chain, names).items())
    deadlocks = set(ours) - {source for source, _ in rates}
    assert rates | {(state, state): 1 for state in deadlocks} == close(
        totals(
            ((state, theirs[entry.column]), entry.value)
            for k, state in enumerate(theirs)
            for entry in built.transition_matrix.get_row(k)
        )
    )
    # In a deadlock, Storm pays no state rewards, but PRISM does.
    live = [k for k, state in enumerate(theirs) if state not in deadlocks]
    for name in program.rewards:
        found = reward_rates(chain, model.measures[name])[[ours.index(theirs[k]) for k in live]]
        assert found == close(storms_reward_rates(built, name, discrete)[live])

    start = built.initial_states[-1]
    result = solved_from(model, names, theirs[start])
    formulas = {name: f'R{{"{name}"}}=? [LRA]' for name in program.rewards if not deadlocks}
    # Storm's default, an iteration, may never stop.
    direct = stormpy.environments.exact()
    for name, formula in (formulas | {"good": 'LRA=? ["good"]'}).items():
        values = stormpy.model_checking(built, stormpy.parse_property(formula), environment=direct)
        assert result.mean[name] == close(float(values[start]))
