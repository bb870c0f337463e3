"""No state of the cache of compiled kernels gives a wrong number, or stops a run."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

KERNELS = """
import constants
from tcellsweep.engine.compiled import kernel

@kernel
def inner(x):
    return x * constants.FACTOR

@kernel
def outer(x):
    return inner(x) + {offset}
"""
CALL = "from kernels import outer; print(outer(10), sum(outer.compiled.stats.cache_hits.values()))"
FULL_QUOTA = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (900, 900));"


@pytest.fixture
def call(tmp_path):
    """The kernel's value in a new process, and whether it came from the cache."""

    def call(offset=1, factor=2, before="", **variables):
        for name, text in (
            ("kernels.py", KERNELS.format(offset=offset)),
            ("constants.py", f"FACTOR = {factor}"),
        ):
            (tmp_path / name).write_text(text)
            os.utime(tmp_path / name, (0, 0))  # As a package manager or rsync may leave it.
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", "-c", before + CALL]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment)
        return tuple(map(int, output.split()))

    return call


def test_damaged_entries_are_compiled_again(call, tmp_path):
    assert call() == (21, 0)
    inner, outer = sorted(tmp_path.glob("cache/*/*"))
    outer.write_bytes(inner.read_bytes())
    inner.write_bytes(b"")
    assert [call(), call()] == [(21, 0), (21, 1)]


def test_a_change_never_runs_the_old_code_even_if_the_new_cannot_be_saved(call, tmp_path):
    assert call() == (21, 0)
    assert call(offset=2, before=FULL_QUOTA) == (22, 0)
    assert not list(tmp_path.glob("cache/*/*.partial"))
    assert [call(offset=2), call(factor=3)] == [(22, 0), (31, 0)]


def test_processors_that_share_a_folder_each_get_their_own_code(call):
    assert [call(), call(NUMBA_CPU_NAME="generic"), call()] == [(21, 0), (21, 0), (21, 1)]


def test_a_named_tuple_whose_fields_have_changed_places_is_another_argument(tmp_path):
    source = KERNELS.format(offset=0) + "@kernel\ndef low(pair): return pair.low"
    (tmp_path / "kernels.py").write_text(source.replace("import constants", ""))
    script = (
        "import collections, kernels; Pair = collections.namedtuple('Pair', {!r});"
        "print(kernels.low(Pair(low=1, high=2)))"
    )
    for fields in ("low high", "high low"):
        command = [sys.executable, "-B", "-c", script.format(fields)]
        assert subprocess.check_output(command, cwd=tmp_path) == b"1\n"


def test_a_numba_whose_cache_has_moved_costs_only_the_cache(call, tmp_path):
    moved = "import numba.core.ccallback; del numba.core.caching.FunctionCache;"
    assert call(before=moved) == (21, 0)
    assert not list(tmp_path.glob("cache/*/*"))
