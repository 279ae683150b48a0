"""Each value is drawn at its own parameters, whatever the number of dimensions."""

import numpy as np
import pytest

from tcnet.plots.maps import Layer, Map, Parameter, plot_map


def drawn(parameters, values, categories=()):
    nowhere = np.zeros(values.shape, bool)
    layer = Layer("Score", "ms", values, categories)
    figure = plot_map(Map(parameters, [layer], nowhere, nowhere), "cell", "some trials")
    figure.draw_without_rendering()
    return figure


def test_one_parameter_gives_a_sorted_line_through_the_mean_of_the_repeats():
    x = Parameter("g", "mS/cm2", np.array([3.0, 1, 2]), 0)
    ax = drawn([x], np.array([[30, 32], [10, np.nan], [20, 24]])).axes[0]
    assert ax.lines[-1].get_xydata().tolist() == [[1, 10], [2, 22], [3, 31]]
    assert (ax.get_xlabel(), ax.get_title("left")) == ("g (mS/cm²)", "Score (ms)")


def test_each_cell_of_each_slice_surrounds_its_values():
    a, b, c = np.array([100.0, 10, 1]), np.array([5.0, 7]), np.array([0.0, 1, 4, 2])
    parameters = [
        Parameter("a", "", a, 0, log=True),
        Parameter("b", "nS", b, 1),
        Parameter("c", "", c, 2),
    ]
    figure = drawn(parameters, (1000 * a[:, None, None] + 10 * b[:, None] + c)[..., None])
    for ax, slice_value in zip(figure.axes[::2], b, strict=True):
        assert f"b = {slice_value:g} nS" in ax.get_xlabel()
        corners, values = ax.collections[0].get_coordinates(), ax.collections[0].get_array()
        assert (values % 100 // 10 == slice_value).all()
        places = np.dstack([values // 1000, values % 10])
        assert ((corners[:-1, :-1] < places) & (places < corners[1:, 1:])).all()


@pytest.mark.parametrize("count", [2, 3])
def test_samples_are_dots(count):
    samples = np.random.default_rng(0).random((count, 20))
    parameters = [Parameter(f"p{k}", "", row, 0, sampled=True) for k, row in enumerate(samples)]
    axes = drawn(parameters, samples.sum(0)[:, None]).axes
    if count == 2:
        dots = axes[0].collections[0]
        assert np.allclose(dots.get_offsets(), samples.T)
        assert np.allclose(dots.get_array(), samples.sum(0))
    else:
        for ax, row in zip(axes, samples, strict=True):
            assert np.allclose(ax.lines[0].get_data(), [row, samples.sum(0)])


def test_categories_are_named_and_the_commonest_is_shown():
    parameters = [Parameter(name, "", np.array([1.0, 2]), k) for k, name in enumerate("ab")]
    values = np.tile([0.0, 2, 2], (2, 2, 1))
    ax, bar = drawn(parameters, values, ("silent", "tonic", "bursting")).axes
    assert [label.get_text() for label in bar.get_yticklabels()] == ["silent", "tonic", "bursting"]
    assert (ax.collections[0].get_array() == 2).all()
