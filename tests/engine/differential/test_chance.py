"""Generated models with random functions or white noise, against their means and covariances.

Each has variables x and y, whose values at the end are sampled over many cells.
"""

import numpy as np
import pytest
from engine.differential.generator import Draws
from scipy.linalg import solve_continuous_lyapunov

import tcnet

CELLS, STEP, DURATION = 4000, 0.025, 10
# In standard errors. Of the 300 numbers that are compared, one strays so far in 6,000 seedings.
FURTHEST = 5
CLOCK = "dphase/dt = 1/ms : 1\nx : 1\ny : 1"
START = {"phase": 0, "x": 0, "y": 0}


def random_term(draw):
    """An expression that draws anew, with its mean and variance."""
    p, size = draw.number(0.2, 0.8), draw.number(0.5, 3)
    return draw.pick(
        (f"{size}*rand()", size / 2, size**2 / 12),
        (f"({p} + {size}*randn())", p, size**2),
        (f"int(rand() < {p})", p, p * (1 - p)),
        (f"int(rand() < {p} and rand() < {p})", p**2, p**2 * (1 - p**2)),
        ("(rand() - rand())", 0, 1 / 6),
        (f"(-{size}*log(rand()))", size, size**2),
        ("floor(3*rand())", 1, 2 / 3),
        ("randn()**2", 1, 2),
    )


def statements(draw, count):
    """Code that runs `count` times, in which x and y share their draw or do not."""
    term, mean, variance = random_term(draw)
    is_shared = draw.chance(0.5)
    code = f"z = {term}\nx += z\ny += z" if is_shared else f"x += {term}\ny += {term}"
    return code, [count * mean] * 2, count * variance * np.array([[1, is_shared], [is_shared, 1]])


def in_reset(draw):
    code, *moments = statements(draw, 4)
    rules = {"threshold": "phase > 2.2", "reset": f"phase = 0\n{code}"}
    return tcnet.Model(CLOCK, initial=START, **rules), *moments


def on_arrival(draw):
    """Three sources each send two spikes, all in the same two steps."""
    code, *moments = statements(draw, 6)
    return tcnet.Model(CLOCK, initial=START, on_spike=code), *moments


def in_threshold(draw):
    p = draw.number(0.1, 0.5)
    threshold, chance = draw.pick(
        (f"rand() < {p}", p),
        (f"rand() < {p} and rand() < {p}", p**2),
        (f"rand() >= {1 - p} or rand() >= {1 - p}", 1 - (1 - p) ** 2),
        (f"randn() > 0 and not rand() > {p}", p / 2),
    )
    # The reset's own number is not the one that made the cell fire.
    model = tcnet.Model(
        CLOCK, initial=START, threshold=threshold, reset="x += 1\ny += rand() - 0.5"
    )
    spikes = chance * DURATION / STEP
    return model, [spikes, 0], np.diag([spikes * (1 - chance), spikes / 12])


def in_equation(draw):
    """One draw a step, as with Brian2's default method."""
    (term, mean, variance), tau = random_term(draw), draw.number(0.1, 0.6)
    equations = "\n".join(f"d{name}/dt = ({term} - {name})/({tau}*ms) : 1" for name in "xy")
    spread = variance * np.tanh(STEP / tau / 2)
    return tcnet.Model(equations, initial={"x": 0, "y": 0}), [mean] * 2, spread * np.eye(2)


def at_start(draw):
    (term, mean, variance), is_shared = random_term(draw), draw.chance(0.5)
    model = tcnet.Model(CLOCK, initial={"x": term, "y": "x" if is_shared else term})
    return model, [mean] * 2, variance * np.array([[1, is_shared], [is_shared, 1]])


def white_noise(draw):
    """Two linear variables: apart, one following the other, or in exchange, perhaps a fast one."""
    a, b, k = draw.number(0.8, 2), draw.number(0.8, 2), draw.pick(0.5, 2, 5000)
    follows = [[-a, 0], [b, -b]]
    rates = np.array(draw.pick([[-a, 0], [0, -b]], follows, *[[[-a - k, k], [k, -b - k]]] * 2))
    sizes = np.array([[draw.number(0.5, 2), 0], [draw.pick(0, 1), draw.pick(0.3, 1)]])
    equations = "\n".join(
        f"d{name}/dt = ({p}*x + {q}*y)/ms + ({r}*xi_1 + {s}*xi_2)/ms**0.5 : 1"
        for name, (p, q), (r, s) in zip("xy", rates, sizes, strict=True)
    )
    covariance = solve_continuous_lyapunov(rates, -sizes @ sizes.T)
    return tcnet.Model(equations, initial={"x": 0, "y": 0}), [0, 0], covariance


KINDS = in_reset, on_arrival, in_threshold, in_equation, at_start, white_noise


@pytest.mark.filterwarnings("ignore:.*is drawn once a step")
@pytest.mark.parametrize(
    "first",
    [
        pytest.param(0, marks=pytest.mark.slow),
        *(pytest.param(n, marks=pytest.mark.exhaustive) for n in (2, 4, 6, 8)),
    ],
)
def test_generated_random_models_have_their_moments(first):
    cases = {
        f"{kind.__name__}_{seed}": kind(Draws(f"{kind.__name__} {seed}"))
        for kind in KINDS
        for seed in (first, first + 1)
    }
    network = tcnet.Network()
    network.add("source", tcnet.PeriodicTrain("500 Hz", "1 ms", 2), 3)
    for name, (model, *_) in cases.items():
        network.add(name, model, CELLS)
        network.record(f"{name}.x", f"{name}.y")
        if name.startswith("on_arrival"):
            network.connect("source", name)
    run = tcnet.simulate(
        network, duration=f"{DURATION + STEP} ms", record_dt=f"{DURATION} ms", seed=first, workers=1
    )
    assert run.path == "tuned"
    faults = {}
    for name, (model, mean, covariance) in cases.items():
        x, y = (run.signals(v, name)[0].magnitude[1] - m for v, m in zip("xy", mean, strict=True))
        samples = np.array([x, y, x * x, y * y, x * y])
        right = [0, 0, covariance[0, 0], covariance[1, 1], covariance[0, 1]]
        scores = (samples.mean(1) - right) / samples.std(1) * np.sqrt(CELLS)
        if not np.abs(scores).max() < FURTHEST:
            faults[name] = scores.round(1).tolist(), model.to_toml()
    assert faults == {}
