"""hmmsearch -scheduler, against a real Dask scheduler and two worker processes on loopback."""

import json
import os
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from presto_hmm.batch import cluster
from presto_hmm.cli.search import run_program
from tests.helpers.search_runs import (
    QUICK,
    candidates_in,
    errors_in,
    finish,
    make_beam,
    make_series,
    start,
    wait_until,
)

pytestmark = pytest.mark.slow

pytest.importorskip("distributed", reason="needs the cluster extra")
psutil = pytest.importorskip("psutil")

# Dask serves HTTP even without its dashboard, on every interface unless it is given an address
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

# Every process of the cluster loads this, and ends before it can reach past loopback
FENCE = """
import os, sys

def fence(event, arguments):
    address = arguments[1] if event in ("socket.bind", "socket.connect") else None
    if isinstance(address, tuple) and address[0] not in ("127.0.0.1", "::1"):
        print("not on loopback:", address, file=sys.stderr, flush=True)
        os._exit(70)

sys.addaudithook(fence)
"""


@dataclass
class Cluster:
    folder: Path
    environment: dict
    processes: list
    address: str = ""

    def launch(self, *arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=self.environment))
        return self.processes[-1]

    def add_worker(self):
        return self.launch("worker", self.address, "--nthreads", 1, "--no-nanny")

    def search(self, *arguments, **settings):
        return start(*arguments, *QUICK, "-scheduler", self.address, env=self.environment, **settings)


@pytest.fixture
def dask(tmp_path_factory):
    """A scheduler without workers, in a directory of its own."""
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "sitecustomize.py").write_text(FENCE)
    running = Cluster(
        folder, os.environ | dict.fromkeys(("PYTHONPATH", "DASK_TEMPORARY_DIRECTORY"), str(folder)), []
    )
    try:
        scheduler = running.launch("scheduler", "--port", 0, "--scheduler-file", "scheduler.json")
        contact = folder / "scheduler.json"
        wait_until(lambda: scheduler.poll() or (contact.exists() and contact.read_text().endswith("}")))
        running.address = json.loads(contact.read_text())["address"]
        yield running
    finally:
        for process in running.processes:
            process.kill()
            process.wait()


def listening_hosts(process):
    return {
        each.laddr.ip for each in psutil.Process(process.pid).net_connections() if each.status == "LISTEN"
    }


def has_searched(worker):
    return "llvmlite" in Path(f"/proc/{worker.pid}/maps").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="watches a worker through /proc")
def test_a_cluster_that_loses_a_worker_gives_every_result_that_a_serial_run_gives(dask, tmp_path):
    workers = [dask.add_worker(), dask.add_worker()]
    beam = make_beam(tmp_path, 30, nsamp=1 << 18)
    assert run_program([*beam, *QUICK, "-outdir", str(tmp_path / "serial")]) == 0
    os.truncate(make_series(tmp_path / "cut"), 100)
    wait_until(lambda: all(map(listening_hosts, workers)))

    process = dask.search("cut.dat", *(Path(data).name for data in beam), "-outdir", "out", cwd=tmp_path)
    wait_until(lambda: process.poll() is not None or has_searched(workers[0]))
    assert set().union(*map(listening_hosts, [*dask.processes, process])) == {"127.0.0.1"}
    wait_until(lambda: process.poll() is not None or any(tmp_path.glob("out/*_HMM.ecsv")))
    workers[0].kill()
    assert len(list(tmp_path.glob("out/*_HMM.ecsv"))) < 30
    run = finish(process)

    (line,) = (line for line in errors_in(run.stderr) if "no workers yet" not in line)
    assert line.startswith(f"hmmsearch: error: {tmp_path}/cut.dat")
    assert run.returncode == 1
    assert "30 searched, 0 up to date, 1 failed" in run.stdout
    assert run.stdout.splitlines()[-1].startswith("hmmfold out/obs")
    assert len(candidates_in(tmp_path / "out")) == 30
    assert candidates_in(tmp_path / "out") == candidates_in(tmp_path / "serial")


def test_a_scheduler_without_workers_is_waited_for_and_its_loss_gets_one_line(dask, tmp_path):
    process = dask.search(*make_beam(tmp_path, 2))
    assert "has no workers yet" in process.stderr.readline()
    dask.processes[0].kill()
    run = finish(process)
    assert run.returncode == 1
    (line,) = run.stderr.splitlines()
    assert line.startswith(f"hmmsearch: error: {dask.address}: the scheduler was lost")


@pytest.mark.parametrize(
    ("address", "cause"),
    [("tcp://127.0.0.1:{}", "no Dask scheduler answered"), ("pigeon://127.0.0.1:{}", "not the address")],
)
def test_a_scheduler_that_cannot_be_reached_gets_one_line(tmp_path, monkeypatch, capsys, address, cause):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:  # Ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = address.format(closed.getsockname()[1])
        assert run_program([make_series(tmp_path / "obs"), "-scheduler", address]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"hmmsearch: error: {address}: {cause}")


def test_without_dask_the_line_says_how_to_install_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run_program([make_series(tmp_path / "obs"), "-scheduler", "tcp://127.0.0.1:0"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "cluster extra" in line
