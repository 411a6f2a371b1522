"""Birth-death models with sizes, and a check of their formulas against markovclt's numbers."""

import numpy as np
import sympy

from markovclt.io.modelfile.toml import parse_model


def station(rules, measures, *, whole=("K",), top="", start=0, **values):
    """Each rule is an event, a guard, a rate and a step."""
    lines = [top, f"whole = {list(whole)}", "[parameters]"]
    lines += [f'{name} = "{value}"' for name, value in values.items()]
    lines += ["[state]", f'n = "{start}"']
    for event, guard, rate, step in rules:
        lines += ["[[transition]]", f'event = "{event}"', f'when = "{guard}"', f'rate = "{rate}"']
        lines += [f'next = {{ n = "n + {step}" }}'] * bool(step)
    lines += ["[measures]", *(f'{name} = "{text}"' for name, text in measures.items())]
    return parse_model("\n".join(lines))


def random_station(generator):
    """Rates and rewards that change at a threshold m, below or above the capacity K."""
    births = ["lam", "lam if n < m else 1", "(K - n) * lam", "lam if n else 2 * lam", "1 + n / 3"]
    deaths = ["1", "min(n, m)", "n", "2 if n > m else 1", "min(n, m) + max(n - m, 0) / 2"]
    rewards = ["n", "n^2", "n > m", "n == 0", "max(n - m, 0)", "K - n", "n == K - 1"]
    rules = [
        ("up", "n < K", generator.choice(births), 1),
        ("loss", "n == K", "lam", 0),
        ("down", "n > 0", generator.choice(deaths), -1),
    ]
    measures = {
        "f": f"time_average({generator.choice(rewards)})",
        "g": f"event_rate({generator.choice(['up', 'down', 'loss'])}, {generator.choice('1n')})",
    }
    return station(rules, measures, whole=("K", "m"), lam="1/2", K=4, m=2)


def assert_right_at(formulas, model, **point):
    """Means and covariances, by `at`, by `function` and by SymPy's own reading of the JSON."""
    numeric = model.with_parameters({k: str(v) for k, v in point.items()}).solve()
    values = {name: sympy.Rational(str(value)) for name, value in point.items()}
    exact = formulas.at(values)
    means, close = [numeric.mean[name] for name in numeric.names], {"rtol": 1e-8, "atol": 1e-11}
    np.testing.assert_allclose([float(mean) for mean in exact.mean.values()], means, **close)
    np.testing.assert_allclose(np.array(exact.covariance, float), numeric.covariance, **close)
    floats = {name: float(value) for name, value in values.items()}
    np.testing.assert_allclose(
        formulas.covariance_function()(**floats), numeric.covariance, **close
    )
    return exact
