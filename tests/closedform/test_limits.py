import os
import signal
import threading

import flint
import psutil
import pytest

import closedform as cf
import markovclt as mc
from closedform import limits
from tests.closedform.helpers import example


def endless_flint_call():
    return flint.fmpz((2**521 - 1) * (2**607 - 1)).factor()


def test_one_long_call_into_flint_is_stopped_and_leaves_no_process():
    before = set(psutil.Process().children())
    with pytest.raises(mc.LimitError, match=r"time limit of 0\.2 s.*--time-limit"):
        limits.limited(endless_flint_call, 0.2)
    assert set(psutil.Process().children()) <= before


def test_the_limit_holds_outside_the_main_thread():
    errors = []

    def work():
        with pytest.raises(mc.LimitError) as caught:
            cf.derive(example("tandem"), symbols="lam, mu1, mu2", time_limit=0.2)
        errors.append(caught.value)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert len(errors) == 1


def test_memory_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_MEMORY", 2e7)
    with pytest.raises(mc.LimitError, match="memory limit"):
        limits.limited(
            lambda: (
                b"x" * int(psutil.Process(os.getppid()).memory_info().rss + 4e7),
                endless_flint_call(),
            )
        )


def test_a_child_that_dies_is_reported():
    with pytest.raises(mc.LimitError, match="killed"):
        limits.limited(lambda: os.kill(os.getpid(), signal.SIGTERM))


def test_errors_in_a_users_function_come_back():
    with pytest.raises(ZeroDivisionError):
        cf.derive(example("mm1k"), {"m": mc.time_average(lambda state: 1 // state.n)})


@pytest.mark.slow
def test_a_platform_without_fork(monkeypatch):
    monkeypatch.setattr(limits, "_CAN_FORK", False)
    measures = {"m": mc.time_average(lambda state: state.n)}
    assert cf.derive(example("mm1k", K=1, lam=3), measures).mean["m"] * 4 == 3
    with pytest.raises(mc.LimitError, match="time limit"):
        limits.limited(lambda: flint.fmpz((2**521 - 1) * (2**607 - 1)).factor(), 1)


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(mc.LimitError, match="20,000 states"):
        cf.loss_estimators(10**9)
    with pytest.raises(mc.LimitError, match="limited to 200 states"):
        cf.Chain.from_model(example("mm1k", K=200)).fundamental_matrix()
    with pytest.raises(mc.InputError, match="time limit"):
        cf.derive(example("mm1k"), time_limit=0)


@pytest.mark.slow
def test_a_large_model_is_refused():
    with pytest.raises(mc.LimitError, match="20,000 states, the limit for exact results"):
        cf.derive(example("tandem", K1=999, K2=999))
