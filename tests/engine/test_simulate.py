import os

import brian2
import neo
import numpy as np
import pytest
import quantities as pq
from brian2 import Hz, cm, ms, msiemens, mV, nA, second
from scipy.integrate import quad
from scipy.special import erfcx

import tcnet
from tcnet.engine.build import cache
from tcnet.engine.simulation import Simulation


def test_results_are_neo_objects_that_say_how_they_were_made():
    cell = tcnet.load_model("thalamocortical").replace(g_L=0.5 * msiemens / cm**2)
    drive = tcnet.FrozenPoisson(70 * Hz)
    run = tcnet.simulate(cell, drive, trials=3, duration=0.2 * pq.s, seed=7, record="v")
    train, signal = run.spiketrains[2], run.signals("v")[2]
    assert isinstance(run, neo.Block) and len(run.segments) == 3
    assert isinstance(train, neo.SpikeTrain) and isinstance(signal, neo.AnalogSignal)
    assert train.t_stop == signal.t_stop == 200 * pq.ms
    assert signal.units == pq.mV and signal.magnitude[0, 0] == pytest.approx(-50)
    for labels in (run.annotations, train.annotations, signal.annotations):
        assert (labels["model"], labels["seed"], labels["path"]) == ("thalamocortical", 7, "tuned")
        assert labels["parameters"]["g_L"] == "0.5 mS/cm2"
    again = tcnet.Model.from_toml(run.annotations["model_text"])
    repeat = tcnet.simulate(again, drive, trials=3, duration=0.2 * second, seed=7)
    np.testing.assert_array_equal(repeat.spiketrains[2].magnitude, train.magnitude)


def test_a_run_leaves_brian_and_the_working_directory_alone():
    def state():
        return brian2.get_device(), dict(brian2.prefs), brian2.defaultclock.dt, os.getcwd()  # noqa: PTH109

    before = state()
    tcnet.simulate("lif", dt=0.05 * ms)
    assert state() == before


def test_values_seeds_durations_and_inputs_share_one_binary():
    cell = tcnet.load_model("thalamocortical")
    first = Simulation.of(cell, tcnet.FrozenPoisson(70 * Hz), duration=1 * second)
    other = cell.replace(g_L="0.1 mS/cm2", I_app="-1 uA/cm2", n_KCa=3).starting_at(v=-60 * mV)
    second_ = Simulation.of(
        other, tcnet.PeriodicTrain(5 * Hz), duration="3 s", dt="0.01 ms", record="v"
    )
    assert first.build_plan == second_.build_plan
    tcnet.simulate(cell, duration=10 * ms)
    binary = cache.get_build(first.build_plan, "").binary
    made = binary.stat().st_mtime_ns
    tcnet.simulate(other, duration=20 * ms, seed=3, trials=2)
    assert binary.stat().st_mtime_ns == made


def test_single_precision_is_the_default_only_where_noise_swamps_it():
    def precision(name, **values):
        return Simulation.of(tcnet.load_model(name, **values), duration="1 s").precision

    assert precision("thalamocortical") == precision("gif", Delta_v=1 * mV) == "single"
    assert precision("thalamocortical", noise=0) == precision("gif") == "double"


def test_currents_of_zero_conductance_are_not_computed():
    build = cache.get_build(Simulation.of("thalamocortical", duration="1 s").build_plan, "")
    assert {"m_L", "Ca"} <= build.groups[0]["arrays"].keys()
    assert not {"m_T", "h_T", "m_A", "m_H"} & build.groups[0]["arrays"].keys()


def test_a_reset_happens_at_the_crossing_and_not_at_the_end_of_the_step():
    run = tcnet.simulate(tcnet.load_model("lif", I_app=0.3 * nA), duration=10 * second, dt=0.1 * ms)
    times = run.spiketrains[0].magnitude
    np.testing.assert_allclose(times, 20 * np.log(3) * np.arange(1, 456), atol=0.03)


def test_a_step_too_long_for_action_potentials_is_pointed_out():
    with pytest.warns(tcnet.TcnetWarning, match="too long to follow an action potential"):
        Simulation.of("hodgkin_huxley", duration="1 s", dt="0.5 ms")


@pytest.mark.slow
def test_white_noise_in_a_cell_with_a_reset_gives_the_rate_of_first_passage():
    cell = tcnet.Model(
        "dv/dt = (mu - v)/tau + sigma*tau**(-1/2)*xi : volt (unless refractory)",
        {"mu": 18 * mV, "sigma": 4 * mV, "tau": 20 * ms},
        initial={"v": 10 * mV},
        threshold="v > 20*mV",
        reset="v = 10*mV",
        refractory=2 * ms,
    )
    run = tcnet.simulate(cell, trials=64, duration=20 * second)
    intervals = np.concatenate([np.diff(train.magnitude) for train in run.spiketrains])
    # Siegert's formula.
    expected = 2 + 20 * np.sqrt(np.pi) * quad(lambda x: erfcx(-x), -2, 0.5)[0]
    assert intervals.mean() == pytest.approx(expected, rel=0.02)


def test_a_model_beyond_the_tuned_path_runs_untuned_and_says_why():
    cell = tcnet.Model("dx/dt = x*sigma*xi : 1", {"sigma": "1 /s^0.5"}, initial={"x": 1})
    settings = {"duration": 0.26 * second, "dt": 1 * ms, "record": "x", "record_dt": 250 * ms}
    run = tcnet.simulate(cell, trials=100, **settings)
    assert run.path == "untuned"
    # Geometric Brownian motion: log x is normal, with a standard deviation of sqrt(t).
    ends = np.log([signal.magnitude[1, 0] for signal in run.signals("x")])
    assert ends.std() == pytest.approx(0.5, rel=0.2)
    alone = tcnet.simulate(cell, trials=2, workers=1, **settings).signals("x")[1]
    assert np.log(alone.magnitude[1, 0]) == ends[1]
    with pytest.raises(tcnet.TcnetError, match="noise in dx/dt is multiplied by a variable"):
        tcnet.simulate(cell, path="tuned")


@pytest.mark.parametrize("changes", [{"g_leak": "-10 uS"}, {"C": "0 pF"}, {"I_app": "-1 mA"}])
def test_a_diverged_trial_is_an_error_with_its_parameters_and_a_remedy(changes):
    cell = tcnet.load_model("lif", **({"I_app": "-0.1 nA"} | changes))
    name = next(iter(changes))
    with pytest.raises(tcnet.DivergenceError, match=rf"Trial 0 of lif.*{name} = .*shorter step"):
        tcnet.simulate(cell)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"duration": 0 * ms}, "duration must be above zero"),
        ({"duration": -1 * second}, "duration must be above zero"),
        ({"duration": 5}, "duration needs a unit"),
        ({"dt": -0.01 * ms}, "dt must be above zero"),
        ({"dt": 1 * mV}, "needs a unit like ms, but it was given in mV"),
        ({"dt": 2 * second}, "0.5 steps"),
        ({"trials": 0}, "trials must be a whole number, 1 or more"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"precision": "half"}, "Choose from: double, single"),
        ({"path": "tunde"}, "Did you mean 'tuned'"),
        ({"record": "V"}, "Did you mean 'v'"),
        ({"record": "v", "trials": 10**6}, "would take 80 GB"),
        ({"inputs": 70 * Hz}, "must be a stimulus"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        tcnet.simulate("lif", **settings)
