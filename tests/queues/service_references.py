"""Two other derivations of service levels, which share no code or formula with the package's."""

import mpmath as mp
import numpy as np

NAMES = ("service_level", "offered_wait_within", "queue_time_within", "abandoned")


def patient(lam, servers, within, mu=1):
    """Mean and variance in M/M/s, from b itself and the squares of its jumps, in closed form.

    b has the slope `far` beyond the target, and near + k exp(gap (x − target)) before it.
    """
    with mp.workdps(400):
        lam, within, mu = (mp.mpf(repr(float(x))) for x in (lam, within, mu))
        c = servers * mu
        gap = c - lam
        weights = [mp.mpf(1)]
        for n in range(1, servers):
            weights.append(weights[-1] * lam / mu / n)
        total = mp.fsum(weights) + weights[-1] * lam / gap
        density = lam * weights[-1] / total
        late = density / gap * mp.exp(-gap * within)
        p = 1 - late
        far, near, k = -lam * p * c / gap, lam * late * c / gap, -(lam**2) / gap

        # Functions of x are lists of (coefficient, power, exponent), before and beyond the target.
        def times(f, g):
            return [(a * b, i + j, r + t) for a, i, r in f for b, j, t in g]

        def primitive(f):
            terms = []
            for a, i, r in f:
                if not r:
                    terms.append((a / (i + 1), i + 1, r))
                for j in range(i + 1 if r else 0):
                    terms.append((a * (-1) ** j * mp.ff(i, j) / r ** (j + 1), i - j, r))
            return terms

        def at(f, x):
            return mp.fsum(a * x**i * mp.exp(r * x) for a, i, r in f)

        def constant(a):
            return [(mp.mpf(a), 0, 0)]

        def after_a_call(before, beyond):
            """E f(x + S), as a function of x."""
            low, high = (primitive(times(f, [(c, 0, -c)])) for f in (before, beyond))
            back = [(-1, 0, c)]
            return times(low + constant(at(high, 0) - at(low, 0)), back), times(high, back)

        # From here x is measured from the target.
        b = [(near, 1, 0), (k / gap, 0, gap), *constant(-k / gap)], [(far, 1, 0)]
        first, second = after_a_call(*b), after_a_call(*(times(f, f) for f in b))
        squares = []
        for side, earned in enumerate((late, -p)):
            rest = constant(earned) + times(constant(-1), b[side])
            cross = times(constant(2), times(rest, first[side]))
            squares.append(times(rest, rest) + cross + second[side])
        law = [(density * mp.exp(-gap * within), 0, -gap)]
        before, beyond = (primitive(times(f, law)) for f in squares)
        variation = lam * (at(before, 0) - at(before, -within) - at(beyond, 0))
        variation += density * at(squares[0], -within)
        step = 0
        for n, weight in enumerate(weights[:-1]):
            step = n * mu * step / lam - late
            variation += lam * weight / total * ((late + step) ** 2 + step**2)
        return float(p), float(variation / lam**2)


def on_a_grid(lam, servers, within, mu, theta, cells, reach):
    """Means and covariances in a chain whose offered wait moves on a grid of this many cells to
    the target, and ends at `reach` times the target. Their error is a power series in 1 / cells.
    """
    h, c, top = within / cells, servers * mu, cells * reach
    level = np.arange(1 - servers, top + 1)
    x, size = np.maximum(level, 0) * h, len(level)
    stays, early = np.exp(-theta * x), -np.expm1(-theta * np.minimum(x, within))
    rise = level[None, :] - level[:, None]
    geometric = np.where(rise > 0, c * h * (1 + c * h) ** -np.abs(rise).astype(float), 0)
    joins = lam * stays[:, None] * np.where(level[:, None] < 0, rise == 1, geometric)
    falls = np.where(level > 0, 1 / h, (level + servers - 1) * mu)[:, None] * (rise == -1)
    moves = [joins, np.diag(lam * early), np.diag(lam * (1 - stays - early)), falls]
    timely, yes, no = (level <= cells) * 1.0, np.ones(size), np.zeros(size)
    counted = [(timely, no, no), (timely, timely, no), (timely, yes, no), (no, yes, yes)]
    generator = joins + falls - np.diag((joins + falls).sum(axis=1))
    pi = np.linalg.solve((generator + 1).T, yes)
    means, jumps = [], []
    for kinds in counted:
        rate = sum(g * move.sum(axis=1) for g, move in zip(kinds, moves, strict=False))
        calls = sum(move.sum(axis=1) for move in moves[:3])
        means.append(pi @ rate / (pi @ calls))
        b = np.linalg.solve(generator - np.outer(yes, pi), means[-1] * calls - rate)
        earned = [*(g - means[-1] for g in kinds), no]
        jumps.append(np.array([g[:, None] + b[None, :] - b[:, None] for g in earned]).ravel())
    flows = (pi[:, None] * np.array(moves)).ravel()
    return np.array(means), (np.array(jumps) * flows) @ np.array(jumps).T / lam**2


def extrapolated(*centre, reach, grids=(4, 6, 8, 10, 12, 14, 16)):
    found = [np.vstack(on_a_grid(*centre, cells, reach)) for cells in grids]
    weights = [np.prod([n / (n - m) for m in grids if m != n]) for n in grids]
    limit = np.tensordot(weights, found, 1)
    return limit[0], limit[1:]
