"""Python acts on Ctrl-C at its next statement. After compiled code, that is one of Numba's, which builds the result."""

from pathlib import Path

from tests.forking import run_python

PROGRAM = """
import itertools, signal, sys
import numpy as np
from flatland_rl_lab._jit import kernel
from flatland_rl_lab.envs.core.rounds import Buffers

@kernel
def nested(turns):
    total = 0.0
    for turn in range(turns):
        total = np.sin(total + turn)
    return (np.zeros(2), np.ones(2)), Buffers(np.array([total]), np.arange(3), 0, 0, True)

def interrupt(*_):
    raise KeyboardInterrupt

nested(1)
"""
BY_A_SIGNAL = """
signal.signal(signal.SIGVTALRM, interrupt)
signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
try:
    while True:
        nested(10**7)
except KeyboardInterrupt:
    print("interrupted")
"""
AT_EACH_CALL = """
for chosen in itertools.count():
    calls = itertools.count()
    sys.settrace(lambda *_: interrupt() if next(calls) == chosen else None)
    try:
        result = nested(1)
        break
    except (KeyboardInterrupt, Exception):
        continue
    finally:
        sys.settrace(None)
assert next(calls) == chosen > 4, "an interrupt was lost"
print(result[0][1].tolist(), result[1].trains.tolist())
"""


def last_line_of(program, folder):
    Path(folder, "program.py").write_text(PROGRAM + program)
    return run_python(folder / "program.py", cwd=folder).splitlines()[-1]


def test_a_signal_during_a_kernel_raises_what_its_handler_raises(tmp_path):
    assert last_line_of(BY_A_SIGNAL, tmp_path) == "interrupted"


def test_an_interrupt_at_any_point_in_building_the_result_is_an_error_and_no_crash(tmp_path):
    assert last_line_of(AT_EACH_CALL, tmp_path) == "[1.0, 1.0] [0, 1, 2]"
