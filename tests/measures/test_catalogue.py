"""Measures are found where they are defined, and take their settings from their functions."""

import subprocess
import sys

import tcnet
from tcnet.measures.catalogue import MEASURES, configure, select

NEW_FAMILY = '''
import numpy as np

from tcnet.measures.definition import defines, value_of
from tcnet.measures.measure import Measure
from tcnet.measures.trials import Pairs, Trains, Trials
from tcnet.units import QuantityLike
from tcnet.windows import Window


def _agreement(trials: Trials, tau: float) -> Pairs:
    first = np.array([trials[k][0] if trials.counts[k] else np.nan for k in range(len(trials))])
    return Pairs(lambda a, b: np.exp(-np.abs(first[a] - first[b]) / tau))


@defines(Measure("First-spike agreement", _agreement))
def first_spike(spiketrains: Trains, *, window: Window = None, tau: QuantityLike = "5 ms") -> float:
    """exp(-lag/tau), where lag is the time between the first spikes of two trials."""
    return value_of(first_spike, spiketrains, window, tau=tau)
'''
USE_IT = """
import sys, neo, tcnet.measures.families
tcnet.measures.families.__path__.append(sys.argv[1])
trains = [neo.SpikeTrain([t, 70], 100, "ms") for t in (10, 12)]
result = tcnet.reliability(trains, "first_spike", settings={"first_spike": {"tau": "2 ms"}})
print(f"{result['first_spike'].value:.3f}")
"""


def test_a_new_measure_needs_only_its_own_file(tmp_path):
    (tmp_path / "latency.py").write_text(NEW_FAMILY)
    printed = subprocess.check_output([sys.executable, "-c", USE_IT, tmp_path], text=True)
    assert printed.strip() == "0.368"


def test_the_order_of_measures():
    usual = "mainen mainen_precision isi_correlation isi_reliability isi_distance spike_distance "
    usual += "spike_sync goard schreiber "
    others = "victor_purpura van_rossum sttc gamma md_star correlation_index jitter fano"
    assert list(MEASURES)[:17] == (usual + others).split()
    assert [measure.name for measure in select(None)] == (usual + "jitter").split()


def test_every_measure_has_its_public_function():
    assert set(MEASURES) <= set(tcnet.measures.__all__)


def test_settings_are_held_in_si_units_and_shown_as_typed():
    assert MEASURES["schreiber"].settings == {"sigma": 0.005}
    assert configure("van_rossum", {"tau": "0.02 s"}).in_words("tau") == "20 ms"
    assert configure("victor_purpura", {"cost": "0 Hz"}).in_words("cost") == "0 Hz"
    assert MEASURES["mainen"].in_words("threshold") == "3"
    assert MEASURES["isi_correlation"].in_words("absolute") == "false"
