"""Inputs that are very large or very deep end at once, in a result or in one message."""

import subprocess
import sys

import pytest
from sweeps.studies import CELL, cell, rows, run, train

import tcnet
from tcnet.engine import memory
from tcnet.engine.build.compiler import find_compiler
from tcnet.engine.run.processes import Runner
from tcnet.version import digest_of_source

BILLION = 10**9


def nested(call, depth):
    return f"dv/dt = (-v + 20*mV*{call * depth}v/volt{')' * depth})/(10*ms) : volt"


def test_the_units_of_nested_functions_are_checked_once():
    assert "exp(-" * 40 in tcnet.Model(nested("exp(-", 40)).to_toml()
    with pytest.raises(tcnet.TcnetError, match="argument of exp must be a plain number"):
        tcnet.Model(nested("exp(-", 40).replace("v/volt", "v"))


@pytest.mark.parametrize(("call", "depth"), [("exp(-", 41), ("abs(1 - ", 7), ("cosh(", 24)])
def test_functions_that_are_nested_too_deeply_are_refused(call, depth):
    with pytest.raises(tcnet.TcnetError, match=f"has {depth} functions within each other"):
        tcnet.Model(nested(call, depth))


@pytest.mark.parametrize("start", ["", "[populations.cells]\n"])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "more than 50 deep"),
        ("a = " + "[" * 300 + "]" * 300, "more than 50 deep"),
        ("a." * 1500 + "a = 1", "more than 50 deep"),
        ("a = " + "9" * 5000, "thousands of digits"),
    ],
    ids=["deeper than Python", "deep", "dotted", "long number"],
)
def test_a_file_beyond_what_toml_can_read(tmp_path, start, line, message):
    (tmp_path / "deep.toml").write_text(start + line)
    with pytest.raises(tcnet.TcnetError, match=message):
        tcnet.simulate(tmp_path / "deep.toml")


@pytest.mark.parametrize("depth", [600, 5000])
def test_a_recording_of_deeply_nested_lists(tmp_path, depth):
    (tmp_path / "a.json").write_text("[" * depth + "1" + "]" * depth)
    with pytest.raises(tcnet.TcnetError, match=r"a\.json: "):
        tcnet.read_trials(tmp_path / "a.json")


@pytest.mark.parametrize("variable", ["CXX", "TCNET_CXXFLAGS"])
def test_an_unclosed_quote_in_the_compilers_variables(monkeypatch, variable):
    monkeypatch.setenv(variable, 'g++ "-O2')
    with pytest.raises(tcnet.TcnetError, match=f"Cannot read the variable {variable}="):
        find_compiler()


def test_a_compiler_that_is_no_program(monkeypatch, tmp_path):
    (tmp_path / "cxx").write_text("not a program")
    (tmp_path / "cxx").chmod(0o755)
    monkeypatch.setenv("CXX", str(tmp_path / "cxx"))
    with pytest.raises(tcnet.TcnetError, match="Cannot start the C"):
        find_compiler()


def test_a_billion_of_anything_is_refused(cli, tmp_path):
    (tmp_path / "a.csv").write_text("trial,time_ms,drug\n1,5,a\n2,6,a\n3,5,b\n4,7,b\n")
    score = "reliability", tmp_path / "a.csv", "--window", "0s:1s", "--surrogates", BILLION
    for arguments in (
        ("explain", *CELL, "--repeats", BILLION),
        ("explain", *CELL, "--vary", "g_leak=8:12", "--sobol", 2**30),
        (*score, "--pool", "drug"),
        (*score, "--by", "drug"),
    ):
        done = cli(*arguments)
        assert (done.code, done.err.count("can be at most")) == (2, 1), done.err
    with pytest.raises(tcnet.TcnetError, match="can be at most"):
        tcnet.analysis.pulse_peaks("exponential", "s", "20 Hz", pulses=BILLION)


def test_a_run_that_cannot_fit_in_memory_is_not_begun(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**8)
    with pytest.raises(tcnet.TcnetError, match=r"1,000,000 spike trains need at least 0\.1 GB"):
        tcnet.simulate("lif", trials=1_000_000)


@pytest.mark.slow
def test_nine_million_cells_under_a_cap_of_3_gb(tmp_path):
    (tmp_path / "big.toml").write_text('[populations.a]\nmodel = "lif"\nsize = 9000000\n')
    capped = 'ulimit -v 3000000; exec "$0" -m tcnet simulate big.toml --duration 1ms'
    done = subprocess.run(
        ["sh", "-c", capped, sys.executable], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "memory" in done.stderr


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError, "Memory ran out"), (RecursionError, "nested too deeply")]
)
def test_what_no_limit_foresaw_is_one_message(cli, monkeypatch, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(Runner, "run", fail)
    done = cli("simulate", "lif")
    assert done.code == 2
    assert message in done.err


def test_a_sweep_does_not_compare_trials_that_have_run_away(tmp_path):
    with pytest.warns(tcnet.TcnetWarning) as notes:
        run(tmp_path, {"I_app": ["0.3 nA", "6 nA", "60 nA"]}, measures="schreiber_driven")
    assert any("left undefined at points" in str(note.message) for note in notes)
    usual, fast, runaway = rows(tmp_path)
    # Without its leak, the cell would take C * 20 mV / I from one spike to the next.
    assert float(runaway["rate_hz"]) == pytest.approx(15_000, rel=0.15)
    assert runaway["schreiber_driven"] == ""
    assert float(fast["rate_hz"]) > 1000
    assert usual["schreiber_driven"] and fast["schreiber_driven"]


def test_a_cell_that_has_run_away_is_not_explained():
    runaway = cell().replace(I_app="60 nA")
    with pytest.warns(tcnet.TcnetWarning), pytest.raises(tcnet.TcnetError, match="no neuron does"):
        tcnet.explain(runaway, train(), duration="0.2 s", repeats=3, progress=False)


def test_a_dry_run_times_one_batch_however_many_trials_there_are(monkeypatch, tmp_path):
    counts, usual = [], Runner.run

    def counting(self, trials, workers=None):
        counts.append(len(trials))
        return usual(self, trials, workers)

    monkeypatch.setattr(Runner, "run", counting)
    monkeypatch.setattr("tcnet.engine.model_simulation.trials_per_batch", lambda _: 1)
    cost = run(tmp_path, {"I_app": ["0.3 nA"]}, trials=16, dry_run=True)
    assert set(counts) == {1} and len(counts) <= 3
    assert cost.seconds > 0


def test_two_checkouts_differ_in_their_build_only_if_their_code_does(tmp_path):
    for name, code in ("a", "x = 1"), ("b", "x = 1"), ("c", "x = 2"):
        (tmp_path / name / "engine").mkdir(parents=True)
        (tmp_path / name / "engine" / "step.py").write_text(code)
    (tmp_path / "b" / "step.pyc").write_text("left by Python")
    a, b, c = (digest_of_source(tmp_path / name) for name in "abc")
    assert a == b != c
