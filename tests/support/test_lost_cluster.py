"""A Dask cluster on this machine loses its scheduler or its worker in the middle of a run."""

import csv
import io
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

import markovclt as mc
from markovclt import queues
from markovclt._support import cluster
from markovclt._support.parallel import open_executor
from markovclt.cli.main import main
from markovclt.efficiency import sweep
from markovclt.efficiency.sweeps import running as sweeps

ERLANG = str(Path(__file__).parents[2] / "examples" / "erlang_loss.toml")
MESSAGES = {"scheduler": "has closed", "worker": "lost all its workers"}


class Cluster:
    """Processes of their own, so that they can be killed as a real one is lost."""

    def __init__(self, folder):
        self._file, self.processes = folder / "scheduler.json", {}

    def start(self, kind, name):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        own = ["--port", "0"] if kind == "scheduler" else ["--nthreads", "1", "--no-nanny"]
        self.processes[name] = subprocess.Popen(
            [sys.executable, "-m", "dask", kind, "--scheduler-file", self._file, *local, *own],
            stderr=subprocess.DEVNULL,
            cwd=self._file.parent,
            env=os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"},
        )

    @property
    def address(self):
        for _ in range(600):
            with suppress(OSError, ValueError):
                return json.loads(self._file.read_text())["address"]
            time.sleep(0.1)
        pytest.fail("The scheduler did not start.")


@pytest.fixture
def local(monkeypatch, tmp_path):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 5)
    started = Cluster(tmp_path)
    for kind in "scheduler", "worker":
        started.start(kind, kind)
    yield started
    for process in started.processes.values():
        process.kill()
        process.wait()


def kill_after_first_result(monkeypatch, process):
    pass_on = cluster._WatchedCluster._pass_on

    def spy(self, future, remote):
        pass_on(self, future, remote)
        process.kill()

    monkeypatch.setattr(cluster._WatchedCluster, "_pass_on", spy)


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "to_file"), [("scheduler", True), ("worker", False)])
def test_a_sweep_stops_and_keeps_its_rows(local, monkeypatch, tmp_path, lost, to_file):
    kill_after_first_result(monkeypatch, local.processes[lost])
    path = tmp_path / "sweep.csv"
    flags = ["--vary", "lam=80:140:2000", "--scheduler", local.address]
    result = CliRunner().invoke(main, ["sweep", ERLANG, *flags, *["--output", str(path)] * to_file])
    assert result.exit_code == 2 and MESSAGES[lost] in result.stderr
    table = csv.DictReader(io.StringIO(path.read_text() if to_file else result.stdout))
    rows = [row for row in table if row["measure"] == "natural"]
    assert f"{len(rows):,} of 2,000 points were finished" in result.stderr
    # The task that a worker was running as it died is recorded as failed.
    solved = [row for row in rows if not row["error"]]
    expected = [queues.erlang_b_formula(100, float(row["lam"])) for row in solved]
    assert solved and [float(row["mean"]) for row in solved] == pytest.approx(expected)


@pytest.mark.slow
def test_a_simulation_stops(local, monkeypatch):
    kill_after_first_result(monkeypatch, local.processes["scheduler"])
    flags = ["--horizon", "1e5", "--replications", "64", "--scheduler", local.address]
    result = CliRunner().invoke(main, ["simulate", ERLANG, *flags])
    assert result.exit_code == 2 and MESSAGES["scheduler"] in result.stderr


@pytest.mark.slow
def test_a_task_that_kills_its_worker_fails_alone(local, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 60)
    with open_executor(scheduler=local.address) as executor:
        assert isinstance(executor.submit(os._exit, 1).exception(60), mc.LimitError)
        local.start("worker", "second worker")
        assert executor.submit(abs, -2).result(60) == 2


def test_an_executor_of_the_users_own_that_closes(tmp_path):
    class Closing(ThreadPoolExecutor):
        def submit(self, fn, values):
            if values["lam"] == 3:
                self.shutdown()
            return super().submit(fn, values)

    path, model, grid = tmp_path / "sweep.json", queues.erlang_b(1, 2), {"lam": [1, 2, 3, 4]}
    with pytest.raises(sweeps.SweepCutShort, match="2 of 4 points were finished"):
        sweep(model, grid, executor=Closing(1), output=path)
    assert path.read_text().count('"parameters"') == 2
