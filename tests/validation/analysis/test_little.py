import json
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import markovclt as mc
from markovclt.cli.main import main
from tests.validation.analysis.queues import mm1_log
from validation import little

SMALL = """arrival,service_start,departure,cost_rate,lump_cost
7,9,,1,10
0,0,3,2,10
4,5,12,1,20
3,3,5,3,0
"""


def run(tmp_path, content, *flags):
    path = tmp_path / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return CliRunner().invoke(main, ["little", str(path), *flags])


def points(result):
    assert result.exit_code == 0, result.output
    estimates = json.loads(result.stdout)["estimates"]
    return {f"{q} {e}": v["estimate"] for q in estimates for e, v in estimates[q].items()}


def test_a_small_log_worked_by_hand(tmp_path):
    result = run(tmp_path, SMALL, "--since", "2", "--until", "10", "--arrival-rate", ".5", "--json")
    expected = {
        "lambda natural": 3 / 8,
        "L natural": (3 + 1 + 6 + 2) / 8,
        "W natural": (8 + 2) / 2,
        "L direct": 3 / 8 * 5,
        "W direct": 12 / 3,
        "L indirect": 0.5 * 5,
        "W indirect": 1.5 / 0.5,
        "Lq natural": 3 / 8,
        "Wq natural": 1,
        "H natural": (13 + 2 + 26 + 6) / 8,
        "G natural": (28 + 6) / 2,
    }
    assert {key: points(result)[key] for key in expected} == pytest.approx(expected)
    report = json.loads(result.stdout)
    edges = {"carried_in": 2, "carried_out": 2, "unfinished": -4, "product": 51, "time_average": 47}
    assert report["edge_terms"]["H"] == pytest.approx({k: v / 8 for k, v in edges.items()})
    assert list(report["customers"].values()) == [4, 3, 1, 2, 1]
    assert report["estimates"]["L"]["natural"]["low"] is None


@given(st.integers(0, 10**6), st.integers(0, 20), st.integers(30, 70))
def test_edge_terms_close_the_gap_between_h_and_lambda_g(seed, since, until):
    rng = np.random.default_rng(seed)
    arrival = np.append(25.0, rng.integers(0, 60, 40))
    departure = arrival + rng.integers(0, 15, 41)
    departure[1:][rng.random(40) < 0.1] = np.nan
    rate, lump = rng.normal(size=(2, 41))
    log = {"arrival": arrival, "departure": departure, "cost_rate": rate, "lump_cost": lump}
    report = little(log, since=since, until=until)
    ticks = [rate[(arrival <= t) & ~(departure <= t)].sum() for t in range(since, until)]
    cost = (sum(ticks) + lump[(arrival >= since) & (arrival <= until)].sum()) / (until - since)
    h, terms = report.estimates["H"], report.edge_terms["H"]
    assert h["natural"].estimate == pytest.approx(cost)
    edges = terms["carried_in"] - terms["carried_out"] + terms["unfinished"]
    assert h["direct"].estimate + edges == pytest.approx(cost)


def mm1_reports(trials, customers, load):
    rng = np.random.default_rng(0)
    for _ in range(trials):
        log = mm1_log(rng, customers, load)
        log |= {"cost_rate": rng.uniform(1, 3, customers), "lump_cost": rng.random(customers)}
        yield little(log, arrival_rate=load)


@pytest.mark.slow
def test_intervals_cover_the_exact_mm1_values():
    exact = {"lambda": 0.5, "L": 1, "W": 2, "Lq": 0.5, "Wq": 1, "H": 2.25, "G": 4.5}
    trials, hits = 400, Counter()
    for report in mm1_reports(trials, 20_000, 0.5):
        for quantity, found in report.estimates.items():
            for estimator, value in found.items():
                hits[quantity, estimator] += value.low < exact[quantity] < value.high
    assert len(hits) == 25
    for key, count in hits.items():
        assert stats.binomtest(count, trials, 0.95).pvalue > 1e-4, key


@pytest.mark.slow
def test_short_logs_at_a_high_load_are_covered_and_get_a_warning():
    trials, hits, warned = 600, 0, 0
    for report in mm1_reports(trials, 2000, 0.8):
        hits += report.estimates["L"]["natural"].low < 4 < report.estimates["L"]["natural"].high
        warned += "too short" in " ".join(report.notes)
    assert stats.binomtest(hits, trials, 0.95).pvalue > 1e-3
    assert warned > 0.9 * trials


@pytest.mark.parametrize("runs", [1, 2, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_no_interval_holds_impossible_values(runs, sign):
    arrival = np.arange(30.0)
    stay = np.where(arrival < 25, 0.1, 40)
    log = {"arrival": arrival, "wait": stay / 2, "service": stay / 2, "lump_cost": sign * stay}
    report = little(log | {"replication": arrival * runs // 30}, arrival_rate=0.9)
    for quantity, found in report.estimates.items():
        side = sign if quantity in "HG" else 1
        for name, value in found.items():
            if (name, runs) != ("controlled", 2):
                assert value.low <= value.estimate <= value.high
                assert min(side * value.low, side * value.high) >= 0


@pytest.mark.slow
def test_standard_errors_match_glynn_and_whitts_variances():
    # Per customer at load 1/2, with their C = [[4, −4], [−4, 29]] and q = λ = 1/2.
    exact = {"natural": 8.5, "direct": 8.5, "indirect": 7.25, "controlled": 6.25}
    reports = list(mm1_reports(60, 50_000, 0.5))
    variances = {
        name: np.array([50_000 * r.estimates["Lq"][name].standard_error ** 2 for r in reports])
        for name in exact
    }
    for name, found in variances.items():
        assert abs(found.mean() - exact[name]) < 4 * stats.sem(found)
    errors = [r.estimates["Lq"]["controlled"].estimate - 0.5 for r in reports]
    assert abs(np.mean(errors)) < 4 * stats.sem(errors)
    assert (variances["controlled"] / variances["indirect"]).mean() < 0.95


TIMED = """Arrival,Departure
2026-03-14 23:30:00,2026-03-15 00:15:30
2026-03-15 00:00:00,
2026-03-14 23:00:00,2026-03-14 23:20:00
"""


@pytest.mark.parametrize(
    "content",
    [
        TIMED,
        TIMED.replace("\n", "\r\n").encode("utf-16"),
        "Visits in March\n\n" + TIMED.upper().replace(",", " ; "),
        TIMED.replace("2026-03-14", "14.03.2026").replace("2026-03-15", "15.03.2026"),
        "arrival time;exit time\n30;75,5\n60;NA\n0;20\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    unit = [] if "75,5" in str(content) else ["--unit", "minutes"]
    found = points(run(tmp_path, content, "--json", *unit))
    assert found["L natural"] == pytest.approx((45.5 + 15.5 + 20) / 75.5)
    assert found["W natural"] == pytest.approx(32.75)


def test_a_data_frame_of_timestamps_matches_the_numbers():
    pandas = pytest.importorskip("pandas")
    numbers = pandas.DataFrame(mm1_log(np.random.default_rng(1), 500))
    numbers.loc[499, "departure"] = np.nan
    origin = pandas.Timestamp("2026-03-04", tz="UTC")
    stamped = numbers.apply(lambda column: origin + pandas.to_timedelta(column, unit="h"))
    report = little(stamped.sample(frac=1, random_state=0), unit="hours", since="2026-03-05 00:00Z")
    assert report.window[0] == "2026-03-05T00:00:00"
    expected = little(numbers, since=24).estimates["Wq"]["direct"]
    assert report.estimates["Wq"]["direct"] == pytest.approx(expected)


def test_time_spent_emptying_the_system_is_left_out():
    rng = np.random.default_rng(2)
    arrival = np.cumsum(rng.exponential(0.01, 10_000))
    report = little({"arrival": arrival, "departure": arrival + rng.exponential(size=10_000)})
    assert report.window[1] == arrival[-1]
    assert "arrivals seem to have been stopped" in report.notes[0]


def test_whoever_leaves_unserved_waited_until_then():
    log = [{"arrival": 0, "start": 1, "exit": 9}, {"arrival": 1, "start": None, "exit": 4}]
    assert little(log).estimates["Wq"]["natural"].estimate == pytest.approx(2)


def test_warnings():
    log = mm1_log(np.random.default_rng(3), 5000)
    assert "Warning" not in repr(little(log, arrival_rate=0.5))
    assert "does not fit" in " ".join(little(log, arrival_rate=0.6).notes)
    log["departure"][7] = np.nan
    assert "index 7" in " ".join(little(log).notes)
    overloaded = mm1_log(np.random.default_rng(3), 5000, arrival_rate=1.2)
    assert "not in a steady state" in " ".join(little(overloaded).notes)
    with pytest.raises(mc.InputError, match="Check its unit"):
        little(log, arrival_rate=30)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (
            "arrival,departure\n1,2\n\n5,4\n",
            [],
            "line 4: the departure (4.0) is before the arrival",
        ),
        (
            "arrival,start,departure\n1,3,2\n",
            [],
            "line 2: the departure (2.0) is before the service",
        ),
        ("arrival,departure\n23:50,00:10\n", [], "past midnight"),
        (
            "arrival,departure\n1,2\n,4\n",
            [],
            "line 3, column 'arrival': the arrival time is missing",
        ),
        ("arrival,departure\n1,2\n3,soon\n", [], "line 3, column 'departure'"),
        ("arrival,departure\n1,2\n3", [], "truncated"),
        ("arrival,departure\n1,1e200\n", [], "past the limit"),
        ("opened,closed\n1,2\n", [], "--column arrival=TITLE"),
        ("arrival,departure\n03/04/2026 10:00,03/04/2026 11:00\n", [], "--date-order"),
        (SMALL, ["--column", "arival=x"], "Did you mean 'arrival'"),
        (SMALL, ["--unit", "hours"], "plain numbers"),
        (SMALL, ["--warm-up", "100"], "no length or no arrivals"),
        (SMALL, ["--arrival-rate", "-1"], "positive"),
        (SMALL, ["--confidence", "95"], "such as 0.95"),
        (TIMED, ["--until", "5"], "--until"),
    ],
)
def test_bad_input(tmp_path, content, flags, message):
    result = run(tmp_path, content, *flags)
    assert result.exit_code == 2
    assert message in result.stderr
