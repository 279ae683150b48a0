"""A user's own function as the measure of a sweep."""

import numpy as np
import pytest
from sweeps.studies import rows, run

import tcnet


def like_schreiber(trains):
    return tcnet.measures.schreiber(trains)


def mean_count(trains):
    return np.mean([len(train) for train in trains])


def test_it_is_mapped_stored_and_driven_like_any_other(tmp_path, no_simulation):
    names = [like_schreiber, "like_schreiber_driven", "schreiber", "schreiber_driven"]
    data = run(tmp_path, {"I_app": ["0.2 nA", "0.3 nA"]}, measures=names).dataset
    for suffix in "", "_control", "_driven", "_driven_p":
        expected = data[f"schreiber{suffix}"].values
        assert data[f"like_schreiber{suffix}"].values == pytest.approx(expected)
    no_simulation()
    assert tcnet.open_sweep(tmp_path).dataset.identical(data)
    assert float(rows(tmp_path)[1]["like_schreiber"]) == pytest.approx(data.schreiber[1])


def test_a_changed_function_is_never_served_stale(tmp_path, no_simulation):
    first = run(tmp_path, measures=mean_count).dataset
    assert first.mean_count.values == pytest.approx(first.rate_hz.values * 0.5)
    no_simulation()

    def twice(trains):
        return 2 * mean_count(trains)

    twice.__name__ = "mean_count"
    assert run(tmp_path, measures=twice).dataset.mean_count.values == pytest.approx(first.rate_hz)


def test_another_window_needs_the_function_again(tmp_path):
    result = run(tmp_path, measures=mean_count)
    opened = tcnet.open_sweep(tmp_path)
    assert opened.rescore("schreiber").dataset.mean_count.equals(result.dataset.mean_count)
    with pytest.raises(tcnet.TcnetError, match="Give that function to `rescore` again"):
        opened.rescore(window="0s:0.25s")
    data = result.rescore(window="0s:0.25s").dataset
    assert data.mean_count.values == pytest.approx(data.rate_hz.values * 0.25)


def test_it_cannot_take_the_name_of_another_score(tmp_path):
    def rate_hz(trains):
        return 1

    with pytest.raises(tcnet.TcnetError, match="Give your function another name"):
        run(tmp_path, measures=rate_hz)
