import brian2
import neo
import numpy as np
import pytest
import quantities as pq
from brian2 import Hz, ms, mV, nA, second, uA
from scipy import stats

import tcnet

# v counts the weights that arrive, and q integrates the current.
COUNTER = tcnet.Model(
    "dq/dt = I_input/(nA*ms) : 1\ncount : 1", on_spike="count += weight", name="counter"
)


def record(inputs, name, duration=20 * ms, record_dt=0.1 * ms, **settings):
    run = tcnet.simulate(
        COUNTER,
        inputs + tcnet.Step(0 * nA),
        record=["I_input", "q", "count"],
        duration=duration,
        record_dt=record_dt,
        **settings,
    )
    return np.hstack([signal.magnitude for signal in run.signals(name)]).T


def trains(train, trials=1, duration=100 * second, **settings):
    run = tcnet.simulate(
        COUNTER,
        train + tcnet.Step(0 * nA),
        record=["I_input", "q", "count"],
        trials=trials,
        duration=duration,
        dt=1 * ms,
        record_dt=duration,
        **settings,
    )
    return [trial.events[0].magnitude for trial in run.segments]


def test_currents_add_up():
    inputs = tcnet.Step(1 * nA, 2 * ms, 5 * ms) + tcnet.Pulses(2 * nA, 1 * ms, 4 * ms, count=3)
    inputs += tcnet.Ramp(0 * nA, 10 * nA, 8 * ms, 18 * ms)
    t = np.arange(200) * 0.1 + 0.0125
    expected = ((t > 2) & (t < 5)) + 2 * ((t % 4 < 1) & (t < 12)) + (t - 8) * ((t > 8) & (t < 18))
    np.testing.assert_allclose(record(inputs, "I_input")[0], expected, atol=1e-5)


def test_a_pulse_shorter_than_the_step_delivers_its_whole_charge():
    pulse = tcnet.Pulses(1 * uA, 0.003 * ms, start=1.024 * ms)
    assert record(pulse, "q")[0, -1] == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize(
    "recorded",
    [
        tcnet.RecordedCurrent(neo.AnalogSignal([1000, -2000, 500], "pA", sampling_rate=1 * pq.kHz)),
        tcnet.RecordedCurrent([2, -4, 1] * nA, 1 * ms, gain=0.5),
    ],
)
def test_a_recorded_current_holds_each_sample(recorded):
    current = record(recorded, "I_input", 5 * ms, 0.5 * ms)[0]
    np.testing.assert_allclose(current, [1, 1, -2, -2, 0.5, 0.5, 0, 0, 0, 0], atol=1e-6)


def test_a_timed_array_keeps_its_last_value_as_in_brian():
    samples = brian2.TimedArray([1, -2, 0.5] * nA, dt=1 * ms)
    current = record(tcnet.RecordedCurrent(samples).replace(gain=2), "I_input", 5 * ms, 0.5 * ms)[0]
    np.testing.assert_allclose(current, 2 * samples(np.arange(10) * 0.5 * ms) / nA, atol=1e-6)


@pytest.mark.parametrize(("kind", "at_tau"), [("exponential", 1 / np.e), ("alpha", 2 / np.e)])
def test_filtered_noise_has_its_mean_spread_and_autocorrelation(kind, at_tau):
    noise = tcnet.FilteredNoise(1 * nA, 0.5 * nA, 3 * ms, filter=kind, frozen=False)
    x = record(noise, "I_input", 3 * second, 1 * ms, trials=32) - 1
    assert (x.mean(), x.std()) == pytest.approx((0, 0.5), abs=0.02)
    assert np.mean(x[:, 3:] * x[:, :-3]) / x.var() == pytest.approx(at_tau, abs=0.02)
    assert abs(np.corrcoef(x[0], x[1])[0, 1]) < 0.25


def test_frozen_inputs_repeat_and_follow_their_seed():
    noise = tcnet.FilteredNoise(0 * nA, 1 * nA)
    first, second_ = record(noise, "I_input", trials=2)
    np.testing.assert_array_equal(first, second_)
    np.testing.assert_array_equal(record(noise, "I_input", seed=9, input_seed=0)[0], first)
    assert not np.allclose(record(noise, "I_input", seed=9)[0], first)
    own = tcnet.FrozenPoisson(50 * Hz, seed=3)
    short, long = trains(own, 2, 1 * second, seed=1), trains(own, 1, 20 * second, seed=2)
    np.testing.assert_array_equal(short[0], short[1])
    np.testing.assert_array_equal(short[0], long[0][: len(short[0])])
    assert len(set(map(tuple, trains(tcnet.Poisson(50 * Hz), 3, 1 * second)))) == 3


@pytest.mark.parametrize("dead_time", [0, 5])
def test_poisson_intervals_are_exponential_after_the_dead_time(dead_time):
    (times,) = trains(tcnet.FrozenPoisson(70 * Hz, dead_time * ms))
    assert stats.kstest(np.diff(times), "expon", (dead_time, 1000 / 70)).pvalue > 0.001


def test_a_rate_can_vary_in_time():
    (times,) = trains(tcnet.Poisson(tcnet.Ramp(0 * Hz, 80 * Hz) + tcnet.Step(10 * Hz)))
    assert len(times) == pytest.approx(5000, abs=4 * np.sqrt(5000))
    assert stats.kstest(times / 1e5, lambda x: (40 * x**2 + 10 * x) / 50).pvalue > 0.001


def test_every_given_spike_arrives_at_its_nearest_step_with_its_weight():
    given = tcnet.SpikeTimes([2.51, 0, 2.5, 2.5] * ms, weight=2) + tcnet.PeriodicTrain(
        1 / ms, count=2
    )
    count = record(given, "count", 3 * ms, 0.5 * ms)[0]
    assert count.tolist() == [3, 3, 4, 4, 4, 10]


def test_given_trains_can_differ_between_trials():
    each = tcnet.SpikeTimes([[1] * ms, [1, 2, 3] * pq.ms], frozen=False)
    assert record(each, "count", trials=2)[:, -1].tolist() == [1, 3]
    with pytest.raises(tcnet.TcnetError, match="too few for each trial"):
        record(each, "count", trials=3)


@pytest.mark.parametrize("frozen", [False, True])
def test_a_background_is_a_poisson_process(frozen):
    background = tcnet.PoissonBackground(5000, 20 * Hz, frozen=frozen)
    counts = np.diff(record(background, "count", 1 * second, 1 * ms, trials=8)[:, 1:])
    assert counts.mean() == pytest.approx(100, abs=1.3)
    assert counts.var() == pytest.approx(100, rel=0.15)
    assert np.array_equal(counts[0], counts[1]) == frozen


def test_brians_own_poisson_input_is_accepted():
    cell = tcnet.load_model("lif", v_threshold=0 * mV)
    given = brian2.PoissonInput(cell.neuron_group(1), "v", 100, 10 * Hz, 0.2 * mV)
    v = tcnet.simulate(cell, given, duration=20 * second, record="v").signals("v")[0]
    assert v.magnitude.mean() == pytest.approx(-70 + 1 * 0.2 * 20, abs=0.15)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tcnet.FrozenPoisson(70), "rate needs a unit, such as Hz"),
        (lambda: tcnet.FrozenPoisson(-1 * Hz), "zero or more"),
        (lambda: tcnet.Poisson(tcnet.Step(1 * nA)), "rate needs a unit like Hz"),
        (lambda: tcnet.Step(1 * nA, 5 * ms, 2 * ms), "must stop"),
        (lambda: tcnet.Pulses(1 * nA, 5 * ms, 2 * ms), "overlap"),
        (lambda: tcnet.Ramp(0 * nA, 1 * mV), "needs a unit like nA"),
        (lambda: tcnet.SpikeTimes([1, 2]), "Spike times needs a unit"),
        (lambda: tcnet.SpikeTimes([-1] * ms), "from 0 on"),
        (lambda: tcnet.RecordedCurrent([1, np.nan] * nA, 1 * ms), "NaN"),
        (lambda: tcnet.RecordedCurrent([1, 2] * nA), "sampling_period"),
        (lambda: tcnet.simulate(COUNTER, tcnet.Poisson(50_000 * Hz)), "Shorten the step to 0.02"),
        (lambda: tcnet.simulate(COUNTER, tcnet.PoissonBackground(2, "1 MHz")), "one spike per"),
        (lambda: tcnet.simulate("lif", tcnet.Poisson(5 * Hz)), "no synapses of its own"),
        (lambda: tcnet.simulate("ei_rate", tcnet.Step(5 * Hz)), "nowhere to take a current"),
        (
            lambda: tcnet.simulate("hodgkin_huxley", tcnet.Step(1 * nA)),
            "Step is a current, in nA, but I_input of cell is a current density",
        ),
    ],
)
def test_bad_inputs_name_their_cause(make, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        make()


def test_plain_samples_take_the_unit_that_is_named():
    named = tcnet.RecordedCurrent([100, 300], "1 ms", unit="pA")
    assert np.allclose(named.replace(gain=2).samples, [1e-10, 3e-10], atol=0)
    assert np.allclose(tcnet.RecordedCurrent(["1 nA"], "1 ms", unit="pA").samples, 1e-9, atol=0)
    with pytest.raises(tcnet.TcnetError, match="needs a unit like pA"):
        tcnet.RecordedCurrent(["1 mV"], "1 ms", unit="pA")
