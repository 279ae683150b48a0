"""Whatever stops a sweep, it resumes to the files of one that was never stopped."""

import contextlib
import errno
import itertools
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest
from sweeps.studies import LONG, chunk_files, contents, points_in, stamps, wait_for

import tcnet

POINTS, WORKERS = 40, 2
# The command line, printing a dot for each batch that it begins, and slow enough to be caught.
COUNTING = """
import os, time
from tcnet.cli.app import main
from tcnet.engine.run.processes import Runner
run = Runner.run
Runner.run = lambda *arguments: os.write(1, b".") and time.sleep(0.05) or run(*arguments)
main()
"""


@pytest.fixture
def start(tmp_path, undisturbed):
    """Begin the long sweep in its own process group."""
    processes = []

    def begin(*more):
        command = [sys.executable, "-c", COUNTING, *LONG, "--out", tmp_path, *more]
        processes.append(
            subprocess.Popen(
                [*command, "--workers", str(WORKERS)],
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
                # A test run in the background would otherwise hand down an ignored Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        )
        return processes[-1]

    yield begin
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def check_resumes(cli, tmp_path, undisturbed):
    def check(kept=None):
        kept = stamps(chunk_files(tmp_path) if kept is None else kept)
        done = cli(*LONG, "--out", tmp_path, "--json")
        assert done.json["simulated"] == POINTS - points_in(tmp_path, kept)
        assert stamps(kept) == kept
        assert contents(tmp_path) == undisturbed
        return done

    return check


def group_of(process):
    members = []
    for other in psutil.process_iter():
        with contextlib.suppress(ProcessLookupError, psutil.Error):
            if os.getpgid(other.pid) == process.pid and other.status() != psutil.STATUS_ZOMBIE:
                members.append(other)
    return members


def test_two_workers_give_the_files_of_one(cli, tmp_path, undisturbed):
    assert cli(*LONG, "--out", tmp_path, "--workers", 2).code == 0
    assert contents(tmp_path) == undisturbed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_after_sigkill_only_the_batches_in_flight_are_repeated(
    seed, start, tmp_path, undisturbed, check_resumes
):
    # Counted in files, so that a machine of any speed is hit from the lock to the last output.
    moment, process = random.Random(seed), start()
    files = moment.randint(1, len(undisturbed))
    wait_for(lambda: sum(len(names) for *_, names in os.walk(tmp_path)) >= files)
    time.sleep(moment.uniform(0, 0.02))
    process.kill()
    begun = process.communicate()[0].count(".")
    assert process.returncode == -signal.SIGKILL
    assert 0 <= begun - len(chunk_files(tmp_path)) <= WORKERS
    check_resumes()
    wait_for(lambda: not group_of(process))


@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "SIGTERM"])
def test_an_interrupt_leaves_no_process(how, start, tmp_path, check_resumes):
    process = start()
    wait_for(lambda: chunk_files(tmp_path) and psutil.Process(process.pid).children())
    os.killpg(process.pid, signal.SIGINT) if how == "Ctrl-C" else process.terminate()
    message = process.communicate()[1]
    assert not group_of(process)
    assert process.returncode == 130
    assert "to resume" in message
    assert "Traceback" not in message
    check_resumes()


@pytest.mark.slow
def test_a_second_writer_is_refused_and_a_reader_is_not(start, tmp_path, cli, undisturbed):
    process = start()
    wait_for(lambda: chunk_files(tmp_path))
    process.send_signal(signal.SIGSTOP)
    for command in [(*LONG, "--out", tmp_path, "--overwrite"), ("rescore", tmp_path)]:
        done = cli(*command)
        assert done.code == 2
        assert "Another sweep is writing" in done.err
    with pytest.warns(tcnet.TcnetWarning, match="pending"):
        data = tcnet.open_sweep(tmp_path).dataset
    assert (data.rate_hz.isnull() == (data.status == "pending")).all()
    assert (data.status == "ok").sum() == points_in(tmp_path, chunk_files(tmp_path))
    process.send_signal(signal.SIGCONT)
    assert process.wait() == 0
    assert contents(tmp_path) == undisturbed


@pytest.mark.parametrize(
    "share_that_fits", [0.3, *(pytest.param(s, marks=pytest.mark.slow) for s in (0, 0.95))]
)
def test_after_a_full_disk(share_that_fits, cli, tmp_path, monkeypatch, undisturbed, check_resumes):
    written = itertools.count()

    def fsync(descriptor):
        if next(written) >= share_that_fits * len(undisturbed):
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        done = cli(*LONG, "--out", tmp_path)
    assert done.code == 2
    assert "No space left on device" in done.err
    assert ("run again to resume" in done.err) == (share_that_fits > 0)
    check_resumes()


def test_damaged_files_are_made_again(cli, tmp_path, check_resumes):
    assert cli(*LONG, "--out", tmp_path).code == 0
    truncated, empty, flipped, misplaced, lost, *sound = chunk_files(tmp_path)
    truncated.write_bytes(truncated.read_bytes()[:-100])
    empty.write_bytes(b"")
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 1
    flipped.write_bytes(data)
    shutil.copy(sound[0], misplaced)
    lost.unlink()
    (tmp_path / "scores" / f"{sound[0].stem}.json").write_text('{"mark": ')
    with pytest.warns(tcnet.TcnetWarning, match="pending"):
        result = tcnet.open_sweep(tmp_path)
    with pytest.raises(tcnet.TcnetError, match="damaged"):
        result.spiketrains(0)
    assert "Damaged chunks" in check_resumes(sound).err
    check_resumes()
