"""Standard problems, shared by the benchmarks and the tests. Each is a generator and rewards."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from markovclt.queues import triangle_network

Problem = tuple[sparse.csr_array | np.ndarray, list[np.ndarray]]


def with_diagonal(rates: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))


def tandem(size: int, queues: int, arrival_rate: float = 0.9) -> Problem:
    """Queues that hold 0 to size − 1; a server stops while the next queue is full.

    The rewards are the total number, the number in the first queue, and whether the last is busy.
    """
    state = np.arange(size**queues, dtype=np.int32)
    stride = [size ** (queues - 1 - k) for k in range(queues)]
    number = [state // step % size for step in stride]
    moves = [(number[0] < size - 1, stride[0], arrival_rate), (number[-1] > 0, -1, 1.0)]
    for k in range(queues - 1):
        moves.append(((number[k] > 0) & (number[k + 1] < size - 1), stride[k + 1] - stride[k], 1.0))
    source = np.concatenate([state[allowed] for allowed, _, _ in moves])
    target = np.concatenate([state[allowed] + step for allowed, step, _ in moves])
    rate = np.concatenate([np.full(allowed.sum(), rate) for allowed, _, rate in moves])
    rates = sparse.csr_array((rate, (source, target)), shape=(len(state), len(state)))
    return with_diagonal(rates), [f.astype(float) for f in (sum(number), number[0], number[-1] > 0)]


def dense(count: int) -> Problem:
    rng = np.random.default_rng(0)
    generator = rng.random((count, count))
    generator -= np.diag(generator.sum(axis=1))
    return generator, list(rng.random((3, count)))


def coupled_grids(size: int, coupling: float) -> Problem:
    """Two tandems with different loads, joined at their empty states."""
    (first, rewards), (second, _) = tandem(size, 2, 0.9), tandem(size, 2, 0.8)
    count = size**2
    link = sparse.csr_array(
        ([coupling, coupling], ([0, count], [count, 0])), (2 * count, 2 * count)
    )
    generator = sparse.csr_array(sparse.block_diag([first, second]) + with_diagonal(link))
    return generator, [np.repeat([1.0, 0.0], count), *(np.tile(f, 2) for f in rewards[:2])]


def triangle() -> Problem:
    """Three links of 14 circuits with alternate routing: 382,096 states in six dimensions."""
    chain = triangle_network(12, 14).chain()
    calls = np.array(list(chain.states.columns.values()), dtype=float)
    return chain.generator(), [calls.sum(axis=0), calls[0], 1.0 * (calls[1] > 0)]
