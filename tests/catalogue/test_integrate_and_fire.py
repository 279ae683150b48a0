import numpy as np
import pytest
import quantities as pq
from brian2 import Hz, mV, nA
from elephant import statistics
from elephant.conversion import BinnedSpikeTrain
from elephant.spike_train_correlation import correlation_coefficient
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import tcnet

# In ms, mV, pA, nS and pF.
TAU, G_LEAK, C, REST, GAP = 20.0, 10.0, 200.0, -70.0, 20.0
SILENT = tcnet.Step(0 * nA)


def times_ms(run, trial=0):
    return run.spiketrains[trial].rescale("ms").magnitude


def period(current):
    return TAU * np.log(current / (current - G_LEAK * GAP))


def run_lif(current=SILENT, *, excitation=0 * Hz, inhibition=0 * Hz, frozen=False, **options):
    """Every LIF test has the same three inputs, and so the same build."""
    cell = tcnet.load_model("lif", v_threshold=options.pop("v_threshold", "-50 mV"))
    up, down = (tcnet.load_synapse("delta", efficacy=step * mV) for step in (0.2, -0.5))
    inputs = [
        current,
        tcnet.PoissonBackground(800, excitation, synapse=up, frozen=frozen),
        tcnet.PoissonBackground(200, inhibition, synapse=down),
    ]
    return tcnet.simulate(cell, inputs, **options)


def run_gif(current, *, duration="500 ms", trials=1, **parameters):
    """A GIF with two currents and two threshold terms, which do nothing unless asked to."""
    cell = tcnet.load_model("gif").with_channel("adaptation", "2")
    cell = cell.with_channel("moving_threshold", "2")
    cell = cell.replace(b_1="0 pA", b_2="0 pA", d_1="0 mV", d_2="0 mV").replace(**parameters)
    return tcnet.simulate(cell, current, duration=duration, trials=trials, record="v")


def test_lif_is_silent_below_its_rheobase():
    assert len(times_ms(run_lif(tcnet.Step(0.1999 * nA)))) == 0


@pytest.mark.parametrize(
    ("current", "interval"), [(201, period(201)), (300, 21.972), (1000, period(1000))]
)
def test_lif_period(current, interval):
    times = times_ms(run_lif(tcnet.Step(f"{current} pA")))
    assert len(times) == 1000 // interval
    assert np.diff(times, prepend=0) == pytest.approx(interval, abs=2e-3)


def test_lif_under_a_ramp_fires_when_scipy_does():
    def crossing(t, v):
        return v[0] - GAP

    crossing.terminal = True
    expected = [0.0]
    while True:
        solution = solve_ivp(
            lambda t, v: (0.5 * t - G_LEAK * v) / C,
            (expected[-1], 1000),
            [0.0],
            events=crossing,
            rtol=1e-10,
            atol=1e-10,
        )
        if not solution.status:
            break
        expected.append(solution.t[-1])
    times = times_ms(run_lif(tcnet.Ramp(0 * nA, 0.5 * nA)))
    assert times == pytest.approx(expected[1:], abs=0.01)


def test_subthreshold_mean_and_variance_follow_campbell():
    run = run_lif(
        excitation=5 * Hz,
        inhibition=6 * Hz,
        v_threshold="1 V",
        duration="5 s",
        trials=32,
        record="v",
        record_dt="1 ms",
    )
    v = np.hstack([signal.magnitude[200:] for signal in run.signals("v")])
    rates, steps = np.array([800 * 5e-3, 200 * 6e-3]), np.array([0.2, -0.5])
    mean, variance = REST + TAU * rates @ steps, TAU / 2 * rates @ steps**2
    samples = v.size / (2 * TAU)
    assert v.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / samples))
    assert v.var() == pytest.approx(variance, rel=4 / np.sqrt(samples))


def test_results_go_straight_into_elephant():
    regular = run_lif(tcnet.Step(0.3 * nA), duration="10 s").spiketrains[0]
    rate = statistics.mean_firing_rate(regular).rescale("Hz")
    assert float(rate) == pytest.approx(1e3 / period(300), abs=0.1)
    assert statistics.cv(statistics.isi(regular)) < 1e-3

    def trains(frozen):
        options = {"excitation": 5.5 * Hz, "frozen": frozen, "duration": "20 s", "trials": 2}
        return run_lif(**options).spiketrains

    def correlation(spiketrains):
        return correlation_coefficient(BinnedSpikeTrain(spiketrains, bin_size=5 * pq.ms))[0, 1]

    independent = trains(frozen=False)
    assert 0.4 < statistics.cv(statistics.isi(independent[0])) < 1
    assert abs(correlation(independent)) < 0.06
    assert correlation(trains(frozen=True)) == pytest.approx(1)


@pytest.mark.slow
def test_gif_with_nothing_is_the_lif():
    bare = tcnet.load_model("gif").without_channel("adaptation_1", "moving_threshold_1")
    noise = tcnet.FilteredNoise(0.2 * nA, 0.2 * nA, seed=3)
    gif, lif = tcnet.simulate(bare, noise, record="v"), run_lif(noise, record="v")
    assert len(times_ms(lif)) > 10
    assert times_ms(gif) == pytest.approx(times_ms(lif), abs=1e-3)


@pytest.mark.parametrize("a", [(30, 5), (30, -8)])
def test_gif_overshoot_and_undershoot_match_the_matrix_exponential(a):
    taus = 60.0, 10.0
    run = run_gif(
        tcnet.Step("100 pA", stop="250 ms"),
        a_1=f"{a[0]} nS",
        a_2=f"{a[1]} nS",
        tau_1=f"{taus[0]} ms",
        tau_2=f"{taus[1]} ms",
    )
    matrix = np.array(
        [
            [-G_LEAK / C, -1 / C, -1 / C],
            [a[0] / taus[0], -1 / taus[0], 0],
            [a[1] / taus[1], 0, -1 / taus[1]],
        ]
    )
    settled = np.linalg.solve(matrix, [-100 / C, 0, 0])
    rise = np.array([(settled - expm(matrix * t) @ settled)[0] for t in np.arange(5000) / 10])
    expected = rise - np.concatenate([np.zeros(2500), rise[:2500]])
    v = run.signals("v")[0].magnitude[:, 0] - REST
    assert v == pytest.approx(expected, abs=1e-3)
    assert v.max() > 1.3 * settled[0]
    assert v.min() < -0.3 * settled[0]


def exact_gif_spikes(current, b, d, refractory):
    """Spike times from the closed form between spikes, with time constants of 100 and 30 ms."""
    taus, spikes = np.array([100.0, 30.0]), []
    start, w, theta = 0.0, np.zeros(2), np.zeros(2)

    def margin(t):
        pull = w / G_LEAK * taus / (taus - TAU) @ (np.exp(-t / taus) - np.exp(-t / TAU))
        return current / G_LEAK * (1 - np.exp(-t / TAU)) - pull - GAP - theta @ np.exp(-t / taus)

    while start + (wait := brentq(margin, 0, 2000)) < 500:
        spikes.append(start + wait)
        decay, rest = np.exp(-wait / taus), np.exp(-refractory / taus)
        start, w, theta = (
            spikes[-1] + refractory,
            (w * decay + b) * rest,
            (theta * decay + d) * rest,
        )
    return np.array(spikes)


@pytest.mark.parametrize(
    ("b", "d", "refractory"), [((20, 40), (0, 0), 0), ((0, 0), (3, 4), 0), ((20, 9), (1, 2), 4)]
)
def test_gif_adapts_through_currents_or_through_its_threshold(b, d, refractory):
    run = run_gif(
        tcnet.Step("400 pA"),
        b_1=f"{b[0]} pA",
        b_2=f"{b[1]} pA",
        d_1=f"{d[0]} mV",
        d_2=f"{d[1]} mV",
        tau_1="100 ms",
        tau_2="30 ms",
        tau_theta_1="100 ms",
        tau_theta_2="30 ms",
        t_refractory=f"{refractory} ms",
    )
    times = times_ms(run)
    assert times == pytest.approx(exact_gif_spikes(400, b, d, refractory), abs=0.01)
    assert np.diff(times)[-1] > 1.2 * np.diff(times)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("distance", "lambda_0"), [(-4, 400), (0, 50), (5, 10)])
def test_escape_noise_fires_with_its_hazard(distance, lambda_0):
    # With the reset at rest and no current, v stays put and the spikes are a Poisson process.
    run = run_gif(
        SILENT,
        duration="5 s",
        trials=16,
        theta_0=(REST - distance) * mV,
        Delta_v="2 mV",
        lambda_0=lambda_0 * Hz,
    )
    hazard = lambda_0 * np.exp(distance / 2)
    intervals = np.concatenate([np.diff(times_ms(run, k), prepend=0) for k in range(16)])
    assert len(intervals) == pytest.approx(80 * hazard, abs=4 * np.sqrt(80 * hazard))
    assert stats.kstest(intervals, stats.expon(scale=1e3 / hazard).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_coupled_threshold_follows_v_above_its_knot_and_is_zeroed_at_spikes():
    def rates(t, state):
        v, phi = state
        return (400 - G_LEAK * v) / C, (0.5 * max(v - 10, 0) - phi) / 5

    def crossing(t, state):
        return state[0] - GAP - state[1]

    first = solve_ivp(rates, (0, 100), [0, 0], events=crossing, rtol=1e-9, atol=1e-9).t_events[0][0]
    cell = tcnet.load_model("gif", b_1="0 pA", d_1="0 mV", I_app="400 pA")
    times = times_ms(tcnet.simulate(cell.with_channel("coupled_threshold"), duration="200 ms"))
    assert first > 1.2 * period(400)
    assert np.diff(times, prepend=0) == pytest.approx(first, abs=0.01)
