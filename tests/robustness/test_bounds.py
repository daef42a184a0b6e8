"""`make test-bounds` proves something only if the check reaches every kind of compiled function."""

from tests.robustness.support import finish, start_python

OVERRUNS = """
from typing import NamedTuple
import numpy as np
from flatland_rl_lab._jit import Operation, inline, inner, kernel, record

class Line(NamedTuple):
    cells: np.ndarray

def declared(line): ...
operation = Operation(declared)

@operation.of(Line)
def _implemented(line):
    return line.cells[2].row

@inner
def _inner(line):
    return line.cells[2].row

@inline
def _inline(line):
    return line.cells[2].row

@kernel
def overrun(line, where):
    if where == 0:
        return line.cells[2].row
    if where == 1:
        return _inner(line)
    return _inline(line) if where == 2 else declared(line)

for where in range(4):
    try:
        overrun(Line(np.zeros(3, record(row="i4"))[:2]), where)  # the memory past the end is still ours
        print("missed")
    except IndexError:
        print("caught")
"""


def test_the_bounds_check_fires_everywhere_even_after_a_run_without_it(cache, tmp_path):
    (tmp_path / "overruns.py").write_text(OVERRUNS)
    for setting, expected in ("0", "missed"), ("1", "caught"):
        printed = finish(start_python("overruns.py", cwd=tmp_path, NUMBA_BOUNDSCHECK=setting))
        assert printed.split()[-4:] == [expected] * 4
