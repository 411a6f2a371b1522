import _thread
import csv
import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import validation
from markovclt import queues
from markovclt._support.parallel import open_executor
from markovclt.cli.main import main
from validation import analysis, simulate, simulate_delays, simulate_queue, simulate_triangle

MODEL = str(Path(__file__).parents[3] / "examples" / "mm1k.toml")
RUN = {"horizon": 50, "replications": 6, "seed": 7}


def every_simulator(executor):
    runs = [
        simulate(queues.erlang_b(2, 2), executor=executor, **RUN),
        simulate(queues.mmsk(0.5), executor=executor, **RUN),
        simulate_queue(2, 1, waiting_room=1, pilot=500, executor=executor, **RUN),
        simulate_triangle(2, 2, executor=executor, **RUN),
        simulate_delays(2, 0.9, executor=executor, **RUN),
    ]
    return [run.to_dict() for run in runs]


def invoke(line):
    return CliRunner().invoke(main, ["simulate", *line.split(), "--workers", "1"])


def test_threads_change_nothing():
    with ThreadPoolExecutor(3) as threads:
        assert every_simulator(None) == every_simulator(threads)


@pytest.mark.slow
def test_processes_change_nothing():
    with open_executor(2) as processes:
        assert every_simulator(None) == every_simulator(processes)


@pytest.mark.slow
def test_dask_changes_nothing():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        assert every_simulator(None) == every_simulator(executor)


def test_seeds():
    def samples(**options):
        return simulate(queues.erlang_b(2, 2), **RUN | options).samples["number"].tolist()

    assert len(set(samples() + samples(seed=8))) == 12
    assert samples(replications=9)[:6] == samples()
    sequence = np.random.SeedSequence(7)
    assert samples(seed=sequence) == samples(seed=sequence) == samples()
    fresh = simulate(queues.erlang_b(2, 2), **RUN | {"seed": None})
    assert samples(seed=fresh.seed) == fresh.samples["number"].tolist()


def test_an_endless_run_can_be_interrupted(request):
    # A job that a shell starts in the background ignores interrupts, and would never end.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    model = queues.erlang_b(2, 2)
    simulate(model, **RUN)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, _thread.interrupt_main).start()
        simulate(model, horizon=1e15)


def test_public_names():
    assert set(analysis.__all__) < set(validation.__all__)
    assert all(callable(getattr(validation, name)) for name in validation.__all__)


@pytest.mark.slow
def test_command_writes_runs_that_check_accepts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.toml").write_text(Path(MODEL).read_text(encoding="utf-8"), encoding="utf-8")
    result = invoke("m.toml --horizon 200 --replications 50 --seed 0 --output runs.csv --json")
    data = json.loads(result.stdout)
    with open("runs.csv", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert (header, len(rows), data["format_version"]) == (data["names"], 50, 1)
    assert CliRunner().invoke(main, "check m.toml runs.csv --horizon 200").exit_code == 0


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("queue --arrival-rate 3 --servers 2 --service-scv 0", "grand"),
        ("queue --arrival-rate 0.5 --waiting-room inf --lognormal service", "wait"),
        ("triangle --arrival-rates 3 2 1 --capacity 3 --uniformized --pilot 500", "combination_3"),
        ("delay --servers 9 --utilization 0.9 --given delay 0.1 1", "RCS_3 | delay 0.1 to 1"),
    ],
)
def test_ready_made_simulators(line, name):
    result = invoke(f"{line} --horizon 100 --seed 0 --json")
    assert json.loads(result.stdout)["mean"][name] > 0


def test_bad_input_exits_2():
    result = invoke("queue --arrival-rate 0 --horizon 10")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "--arrival-rate must be a positive" in result.stderr
