"""The current from a file of its own."""

import numpy as np
import pytest
from fitting.known_cells import KnownGif, noisy_current
from lab_files import write_abf, write_atf, write_rows

import tcnet
from tcnet.fitting.recordings import ClampRecording, load_sweeps
from tcnet.io.reading_options import SweepOptions

CELL = KnownGif()
CURRENT = noisy_current(2, 1)[::2].repeat(2).round(2)


def recorded(path, current, **protocol):
    sweeps = [CELL.sweep(current, seed, 0.3)[0].magnitude[:, 0] for seed in (1, 2)]
    return write_abf(path, sweeps, 10, **protocol)


def currents(path, current, delay=None, **options):
    recording = ClampRecording(
        path, reading=SweepOptions(**options), current_file=current, current_delay=delay
    )
    return [1e12 * sweep.current for sweep in load_sweeps(recording)]


@pytest.mark.parametrize(
    ("name", "write", "options"),
    [
        ("i.atf", lambda p: write_atf(p, {("Cmd", "nA"): [CURRENT[::2] / 1e3]}, 5), {}),
        ("i.txt", lambda p: write_rows(p, CURRENT[:, None]), {"current_unit": "pA"}),
        (
            "i.csv",
            lambda p: write_rows(p, zip(np.arange(20_000) / 10, CURRENT, strict=True), "t_ms,I_pA"),
            {},
        ),
        ("i.npz", lambda p: np.savez(p, current_pA=[CURRENT, CURRENT], seed=1), {}),
    ],
)
def test_one_current_serves_every_sweep(tmp_path, name, write, options):
    write(tmp_path / name)
    found = currents(recorded(tmp_path / "v.abf", CURRENT), tmp_path / name, **options)
    np.testing.assert_allclose(found, [CURRENT, CURRENT], atol=1e-4)


def test_a_current_that_began_later_is_never_laid_at_the_start(tmp_path):
    stimulus = write_atf(tmp_path / "i.atf", {("Cmd", "pA"): [CURRENT]}, 10)
    late, held = (np.append(np.zeros(n), CURRENT[:-n]) for n in (1000, 20_000 // 64))
    with pytest.raises(tcnet.TcnetError, match=r'current_delay="(100|99.9|100.1)ms"'):
        currents(recorded(tmp_path / "v.abf", late), stimulus)
    np.testing.assert_allclose(currents(tmp_path / "v.abf", stimulus, "100 ms")[0], late, atol=1e-4)
    with pytest.warns(tcnet.TcnetWarning, match="1/64 of the sweep"):
        found = currents(recorded(tmp_path / "v.abf", held, source=2), stimulus)
    np.testing.assert_allclose(found[0], held, atol=1e-4)


@pytest.mark.parametrize(
    ("current", "message"),
    [(CURRENT[:15_000], "lasts 1.5 s and the voltage 2 s"), ([CURRENT] * 3, "3 currents for 2")],
)
def test_a_current_that_does_not_fit_is_refused(tmp_path, current, message):
    np.savez(tmp_path / "i.npz", I_pA=current)
    with pytest.raises(tcnet.TcnetError, match=message):
        currents(recorded(tmp_path / "v.abf", CURRENT), tmp_path / "i.npz")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["file", "command"])
def test_the_command_recovers_the_cell(cli, tmp_path, source):
    if source == "file":
        current = noisy_current(20, 3)
        options = ["--current", write_atf(tmp_path / "i.atf", {("Cmd", "pA"): [current]}, 10)]
        path = recorded(tmp_path / "v.abf", current)
    else:
        levels, options = [300, 0, 450, -60, 250, 600, 50, 350, 500, 280], []
        current = np.concatenate([np.zeros(1000), np.repeat(levels, 6000), np.zeros(3000)])
        path = recorded(tmp_path / "v.abf", current, epochs=[(1, i, 0, 6000, 0) for i in levels])
    assert (
        cli(
            "fit", path, *options, "--model", "gif", "--trials", 4, "--out", tmp_path / "m.toml"
        ).code
        == 0
    )
    found = tcnet.load_model(tmp_path / "m.toml").parameters["C"]
    assert 1e12 * float(getattr(found, "si", found)) == pytest.approx(CELL.C, rel=0.15)
