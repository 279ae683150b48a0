"""A real Dask scheduler and two workers on loopback, each in its own folder."""

import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import numpy as np
import pytest
import xarray
from sweeps.studies import LONG, cell, chunk_files, contents, run, wait_for

import tcnet

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    processes = {}

    def start(name, *arguments, cache=None):
        folder = tmp_path_factory.mktemp(name)
        with (folder / "log").open("w") as log:
            processes[folder] = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *LOOPBACK],
                cwd=folder,
                stdout=log,
                stderr=log,
                env=os.environ | {"TCNET_CACHE": cache or str(folder)},
            )
        return folder

    try:
        file = (
            start("scheduler", "scheduler", "--port", "0", "--scheduler-file", "at.json")
            / "at.json"
        )
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        address = json.loads(file.read_text())["address"]
        options = ("worker", address, "--nthreads", "1", "--no-nanny")
        # The first has an empty build cache. So could both, but builds are slow.
        workers = [
            start("worker", *options),
            start("worker", *options, cache=os.environ["TCNET_CACHE"]),
        ]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
            yield client, {folder: processes[folder] for folder in workers}
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_files_and_a_worker_builds_for_itself(
    cluster, cli, tmp_path, undisturbed
):
    client, workers = cluster
    assert cli(*LONG, "--out", tmp_path, "--scheduler", client.scheduler.address).code == 0
    assert contents(tmp_path) == undisturbed
    assert list(next(iter(workers)).glob("builds/*/main"))


def test_a_client_can_be_given_and_passes_on_a_workers_error(cluster, tmp_path):
    client, _ = cluster
    there, here = run(tmp_path / "there", scheduler=client), run(tmp_path / "here")
    xarray.testing.assert_identical(there.dataset, here.dataset)
    too_few = tcnet.SpikeTimes([["1 ms"], ["2 ms"]], frozen=False, synapse="exponential")
    with pytest.raises(tcnet.TcnetError, match="too few"):
        tcnet.sweep(cell(), too_few, vary={"C": ["90 pF"]}, out=tmp_path / "bad", scheduler=client)
    assert client.status == "running"


def test_a_workers_other_versions_are_kept_and_told(cluster, tmp_path):
    client, _ = cluster

    def pretend(release):
        from tcnet.sweeps.storage import versions

        versions()["sympy"] = release

    client.run(pretend, "0.1")
    try:
        with pytest.warns(tcnet.TcnetWarning, match="a worker has sympy 0.1"):
            run(tmp_path, scheduler=client, measures="schreiber_driven")
    finally:
        client.run(pretend, version("sympy"))
    recorded = json.loads((tmp_path / "sweep.json").read_text())["versions"]
    assert [each["sympy"] for each in recorded] == [version("sympy"), "0.1"]
    with np.load(chunk_files(tmp_path)[0]) as chunk:
        assert json.loads(chunk["versions"].item())["sympy"] == "0.1"


def test_a_worker_killed_part_way_changes_nothing(cluster, cli, tmp_path, undisturbed):
    client, workers = cluster

    def kill_one():
        wait_for(lambda: len(chunk_files(tmp_path)) >= 3)
        next(iter(workers.values())).kill()
        return len(chunk_files(tmp_path))

    with ThreadPoolExecutor(1) as pool:
        saved_by_then = pool.submit(kill_one)
        assert cli(*LONG, "--out", tmp_path, "--scheduler", client.scheduler.address).code == 0
    assert saved_by_then.result() < len(chunk_files(tmp_path))
    assert len(client.nthreads()) == 1
    assert contents(tmp_path) == undisturbed


def test_a_scheduler_that_does_not_answer_is_named(cli, tmp_path):
    import dask

    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = cli(*LONG, "--out", tmp_path / "out", "--scheduler", address)
    assert done.code == 2
    assert f"Cannot reach a Dask scheduler at '{address}'" in done.err
    assert not (tmp_path / "out").exists()
