"""Real Dask workers on loopback that have other code, or die."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from sweeps.studies import LONG, chunk_files, run

import tcnet
from tcnet.sweeps import cluster

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")
PACKAGE = Path(tcnet.__file__).parent


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, **options) as local,
        distributed.Client(local.scheduler_address, set_as_default=False) as connected,
    ):
        yield connected


@contextmanager
def worker(client, checkout):
    """A worker that imports tcnet from that folder."""
    command = [sys.executable, "-m", "dask", "worker", client.scheduler.address, "--no-nanny"]
    command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with subprocess.Popen(command, cwd=checkout, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.filterwarnings("ignore:The scheduler has no workers yet")
@pytest.mark.parametrize("joins_late", [False, True])
def test_a_worker_of_an_older_release_is_named(client, tmp_path, joins_late):
    (tmp_path / "tcnet").mkdir()
    (tmp_path / "tcnet" / "__init__.py").touch()
    with worker(client, tmp_path):
        if not joins_late:
            client.wait_for_workers(1, timeout=120)
        with pytest.raises(tcnet.TcnetError, match="has an older tcnet"):
            run(tmp_path / "out", scheduler=client)


def test_a_worker_with_another_checkout_of_this_release_is_named(client, tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "tcnet")
    with (tmp_path / "tcnet" / "units.py").open("a") as file:
        file.write("CHANGED = True\n")
    with worker(client, tmp_path):
        client.wait_for_workers(1, timeout=120)
        with pytest.raises(tcnet.TcnetError, match="has another version of tcnet"):
            run(tmp_path / "out", scheduler=client)


def test_the_death_of_the_last_worker_ends_the_sweep(client, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 1)
    look = cluster.WorkerWatch.look
    with worker(client, PACKAGE.parent) as process:

        def kill_after_a_chunk(watch):
            if chunk_files(tmp_path):
                process.kill()
            look(watch)

        monkeypatch.setattr(cluster.WorkerWatch, "look", kill_after_a_chunk)
        client.wait_for_workers(1, timeout=120)
        done = cli(*LONG, "--out", tmp_path, "--scheduler", client.scheduler.address)
    assert done.code == 2
    assert "The last worker has died" in done.err
    assert "has had no workers" in done.err and "run again to resume" in done.err
