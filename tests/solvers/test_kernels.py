"""Compiled kernels: the cache, installs that cannot be written to, and what a terminal shows."""

import os
import subprocess
import sys

import pytest

KERNEL = """
import sys
from markovclt.kernels import kernel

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


@pytest.fixture
def script(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    return tmp_path / "script.py"


def test_the_first_compilation_is_announced_and_cached(script):
    assert "Compiling" in run(script)
    assert run(script) == ""


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is set as on Linux")
def test_a_read_only_install_still_works(script):
    # A file in place of the folder blocks the cache, even for root.
    blocked = script.parent / "__pycache__"
    blocked.touch()
    assert "Compiling" in run(script, XDG_CACHE_HOME=str(blocked))
    home = str(script.parent / "home")
    assert "Compiling" in run(script, XDG_CACHE_HOME=home)
    assert run(script, XDG_CACHE_HOME=home) == ""
