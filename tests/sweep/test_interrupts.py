"""Ctrl-C ends the call, and the interpreter goes on working."""

import signal
import subprocess
import sys

import pytest

import tcellsweep as ts
from tcellsweep.cluster.interrupts import safe_interrupts

SCRIPT = """
import signal, sys
import tcellsweep as ts
signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupted(call):
    try:
        call()
    except KeyboardInterrupt:
        return True

def press_ctrl_c_once(*_):
    if not pressed:
        pressed.append(True)
        signal.raise_signal(signal.SIGINT)

class InTheMiddleOfPandas:
    def find_spec(self, name, *_):
        if name == "pandas.core.frame":
            press_ctrl_c_once()

pressed = []
sys.meta_path.insert(0, InTheMiddleOfPandas())
class Labelled:
    dims = ()  # As a DataArray has, which makes it import xarray.
assert interrupted(lambda: ts.theory.probability(z_f=Labelled(), g_act=300))
assert "pandas" in sys.modules
import xarray as xr
print(ts.theory.probability(z_f=xr.DataArray(0), g_act=300).item())

# This runs in a callback from LLVM, for a kernel that is compiled or loaded.
from llvmlite.binding import ExecutionEngine
find = ExecutionEngine._find_module_ptr
ExecutionEngine._find_module_ptr = lambda *given: press_ctrl_c_once() or find(*given)
pressed = []
assert interrupted(lambda: ts.estimate(z_f=0, g_act=300, samples=1e12))
print(ts.estimate(z_f=0, g_act=300, seed=1).estimate)
"""


@pytest.fixture(autouse=True)
def default_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_during_an_import_and_a_compilation():
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=120
    )
    assert result.stderr == ""
    truths = ts.theory.probability(z_f=0, g_act=300), ts.estimate(z_f=0, g_act=300, seed=1).estimate
    assert tuple(map(float, result.stdout.split())) == truths


def test_a_script_that_is_itself_being_imported_stops_at_once(tmp_path, monkeypatch):
    (tmp_path / "impatient.py").write_text(
        "import signal\n"
        "from tcellsweep.cluster.interrupts import safe_interrupts\n"
        "with safe_interrupts():\n"
        "    signal.raise_signal(signal.SIGINT)\n"
        "    raise AssertionError('it went on')"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        __import__("impatient")


class Swallower:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def in_a_finaliser():
    Swallower()
    pytest.fail("it went on")


def in_a_library_that_catches_everything():
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("lose", [in_a_finaliser, in_a_library_that_catches_everything])
def test_it_is_not_lost_and_leaves_nothing_behind(lose):
    before = sys.gettrace(), sys.unraisablehook, signal.default_int_handler
    with pytest.raises(KeyboardInterrupt), safe_interrupts():
        lose()
    with safe_interrupts():
        pass
    assert (sys.gettrace(), sys.unraisablehook, signal.getsignal(signal.SIGINT)) == before
