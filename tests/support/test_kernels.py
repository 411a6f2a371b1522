"""Compiled kernels: the cache, installs that cannot be written to, and what a terminal shows."""

import os
import subprocess
import sys

import pytest

from markovclt._support.kernels import supported_options

KERNEL = """
import sys
from markovclt._support.kernels import kernel

@kernel()
def triple(x):
    return 3 * x

sys.stderr.isatty = lambda: True
print(triple(14))
"""


def run(script, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, env=inherited | environment
    )
    assert done.stdout == "42\n", done.stderr
    return done.stderr


UPGRADED = """
import helpers
from helpers import SCALE, compiled, shift
from markovclt._support.kernels import kernel

@kernel(shift)
def total(x):
    return SCALE * shift(x) + helpers.EXTRA + compiled(x) + helpers.TABLE[1]

print(total(1))
"""
HELPERS = """
import numba, numpy
SCALE, STEP, EXTRA, TABLE = 10, 2, 5, numpy.array([0, 6])
def shift(x):
    return x + STEP
compiled = numba.njit(lambda x: x * 1)
"""
DIGESTS = """
import importlib, pkgutil
import markovclt, validation
from markovclt._support.kernel_digest import kernel_digest
from markovclt._support.kernels import Kernel

for package in markovclt, validation:
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        for name, value in vars(importlib.import_module(module.name)).items():
            if isinstance(value, Kernel):
                print(name, kernel_digest(value._function, value._options))
"""


def output_of(script, **environment):
    command = [sys.executable, "-B", script]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_change_in_another_file_is_never_hidden_by_the_cache(tmp_path):
    (tmp_path / "script.py").write_text(UPGRADED)
    for old, new, expected in [
        ("", "", 42),
        ("x + STEP", "x - STEP", 2),
        ("= 10, 2, 5", "= 20, 2, 5", 72),
        ("= 10, 2, 5", "= 10, 3, 5", 52),
        ("= 10, 2, 5", "= 10, 2, 6", 43),
        ("[0, 6]", "[0, 8]", 44),
        ("x * 1", "x * 4", 45),
    ]:
        (tmp_path / "helpers.py").write_text(HELPERS.replace(old, new))
        assert output_of(tmp_path / "script.py") == f"{expected}\n"


@pytest.mark.slow
def test_every_kernel_has_the_same_digest_in_every_process(tmp_path):
    (tmp_path / "script.py").write_text(DIGESTS)
    first, second = (output_of(tmp_path / "script.py", PYTHONHASHSEED=seed) for seed in "12")
    assert first == second and "expand_states" in first


def test_undocumented_options_are_dropped_if_numba_loses_them(monkeypatch):
    wanted = {"_nrt": False, "no_cpython_wrapper": True, "nogil": True}
    assert supported_options(wanted) == wanted
    monkeypatch.delattr("numba.core.cpu.CPUTargetOptions")
    assert supported_options(wanted) == {"nogil": True}


@pytest.fixture
def script(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    return tmp_path / "script.py"


def test_the_first_compilation_is_announced_and_cached(script):
    assert "Compiling" in run(script)
    assert run(script) == ""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is set as on Linux")
def test_a_read_only_install_still_works(script):
    # A file in place of the folder blocks the cache, even for root.
    blocked = script.parent / "__pycache__"
    blocked.touch()
    assert "Compiling" in run(script, XDG_CACHE_HOME=str(blocked))
    home = str(script.parent / "home")
    assert "Compiling" in run(script, XDG_CACHE_HOME=home)
    assert run(script, XDG_CACHE_HOME=home) == ""
