"""However an evaluation ends, its finished rows are whole, and it carries on to the same results."""

import csv
import errno
import os
import signal
from pathlib import Path

import pytest

from flatland_rl_lab.planning.plan import load_plan
from flatland_rl_lab.scenarios import Malfunctions, Train
from tests.forking import run_python
from tests.maps import EAST, PASSING_LOOP, WEST, drawn
from tests.robustness.support import full_disk

EVALUATE = "evaluate", "policy=random", "cases=cases", "seeds=[0,1,2]", "workers=1"
DISTURBED = """
import os, resource, signal, sys
from pathlib import Path
sys.dont_write_bytecode = True  # Python would keep a .pyc that is cut short
from flatland_rl_lab import cli

def disturb(event, arguments):
    '''At the worst moment: while the third row is being saved.'''
    results = Path("out/results.csv")
    saving = event == "open" and ".partial" in str(arguments[0])
    if saving and results.exists() and len(results.read_text().splitlines()) == 3:
        if ending == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (results.stat().st_size + 10,) * 2)
        elif os.path.exists(arguments[0]):
            os.kill(os.getpid(), signal.Signals[ending])

ending = sys.argv.pop(1)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
sys.addaudithook(disturb)
cli.main()
"""


@pytest.fixture(autouse=True)
def _two_cases(tmp_path):
    trains = Train((1, 1), EAST, (1, 6)), Train((1, 6), WEST, (1, 1))
    for number in (1, 2):
        scenario = drawn(PASSING_LOOP, *trains * number, malfunctions=Malfunctions(0.1, 1, 3))
        scenario.save(tmp_path / "cases" / f"Level_{number}.pkl")


def rows_of(folder):
    with Path(folder, "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def untimed(rows):
    return [{column: value for column, value in row.items() if "seconds" not in column} for row in rows]


@pytest.mark.parametrize(
    ("ending", "status", "last_line"),
    [
        ("SIGINT", 130, "interrupted"),
        ("SIGTERM", 130, "interrupted"),
        ("SIGKILL", -signal.SIGKILL, ""),
        ("full disk", 1, f"/out/results.csv: {os.strerror(errno.EFBIG)}"),
    ],
)
def test_an_evaluation_keeps_its_rows_and_resumes_to_the_same_results(run, tmp_path, ending, status, last_line):
    assert run(*EVALUATE, "out=whole")[0] == 0
    Path("disturbed.py").write_text(DISTURBED)
    printed = run_python("disturbed.py", ending, *EVALUATE, "out=out", cwd=tmp_path, status=status)
    assert printed.rstrip().endswith(last_line)
    assert "Traceback" not in printed
    kept = rows_of("out")
    assert len(kept) == 2
    assert all(row in untimed(rows_of("whole")) for row in untimed(kept))

    assert run("evaluate", "resume=out", "workers=1")[0] == 0
    assert untimed(rows_of("out")) == untimed(rows_of("whole"))
    assert all(row in rows_of("out") for row in kept)  # with their seconds, so they were not played again
    assert sorted(os.listdir("out")) == sorted(os.listdir("whole"))  # noqa: PTH208


def test_a_row_that_is_cut_short_is_played_again(run):
    assert run(*EVALUATE, "out=out")[0] == 0
    whole, results = rows_of("out"), Path("out/results.csv")
    results.write_bytes(results.read_bytes()[:-30])
    assert run("evaluate", "resume=out", "workers=1")[0] == 0
    assert untimed(rows_of("out")) == untimed(whole)


def test_cases_whose_files_differ_only_in_their_suffix_keep_their_own_rows(run):
    Path("cases/Level_2.pkl").rename("cases/Level_1.mpk")
    assert run(*EVALUATE, "seeds=[0]", "out=out")[0] == 0
    assert [(row["case"], row["trains"]) for row in rows_of("out")] == [("Level_1.mpk", "4"), ("Level_1.pkl", "2")]


def test_solving_on_a_full_disk_gives_one_message_and_keeps_what_was_finished(run):
    solve = "solve", "solver=prioritized", "cases=cases", "workers=1"
    assert run(*solve, "out=whole")[0] == 0
    with full_disk(room=Path("whole/plans/Level_2.json").stat().st_size - 1):
        status, printed = run(*solve, "out=out")
    assert (status, printed.strip()) == (1, f"error: {Path.cwd()}/out/plans/Level_2.json: {os.strerror(errno.EFBIG)}")
    assert untimed(rows_of("out")) == untimed(rows_of("whole"))[:1]
    assert [load_plan(path) for path in Path("out/plans").iterdir()] == [load_plan("whole/plans/Level_1.json")]
