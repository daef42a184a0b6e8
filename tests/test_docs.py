"""The examples in the README and the docs are run as written."""

import re
import shlex
from pathlib import Path

import pytest

from tests.forking import run_python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICKER = {
    "train": ["experiment=smoke", "workers=1"],
    "evaluate": ["cases={cases}", "workers=1", "baselines=[]"],
    "solve": ["cases={cases}", "time_limit=1", "workers=1"],
    "score": ["workers=1"],
    "export": [],
    "benchmark": ["cases=[generated/Test_0/Level_1]", "seconds=0"],
}
"""Added to each command, so that it takes seconds."""
FEWER_LESSONS = ["agent.imitation.pretraining=50", "agent.imitation.labelled_episodes=2"]
"""Likewise, to each that trains the DQN."""
SHORTER = {
    "30_000": "8_192",
    "60_000": "16_384",
    "1_000_000": "4_096",
    '{"times": 5}': '{"times": 1, "cases": "maps/validation", "maps": 1}',
    "table = lab.score(": "table = score_on_small_test_set(",
}
"""Replaced in the tutorial, whose runs take minutes."""
SMALL_TEST_SET = (
    f"import sys; sys.path.insert(0, {str(ROOT)!r})\nfrom tests.scoring.support import score_on_small_test_set\n"
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    """Each as the name of a script and its arguments. The Makefile's targets stand for the scripts that they run."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        if words[1:2] == ["scripts/install_here.py"]:
            continue  # it would change the environment that the tests run in; see test_install_here.py
        if len(words) > 1 and words[1].startswith("scripts/"):
            yield Path(words[1]).stem, words[2:]
        elif words[:1] == ["make"] and words[1] in QUICKER:
            yield words[1], shlex.split("".join(words[2:]).removeprefix("ARGS="))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path):
    code = "\n".join(blocks(page, "python"))
    if page.name == "tutorial.md":
        for long, short in SHORTER.items():
            assert long in code
            code = code.replace(long, short)
        code = SMALL_TEST_SET + code
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    run_python("example.py", cwd=tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(page))], ids=lambda page: page.name)
def test_commands_run(page, tmp_path, case_folder):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for script, arguments in commands(page):
        quicker = [setting.format(cases=case_folder) for setting in QUICKER[script]]
        if script == "train" and not {"agent=ppo", "agent=ippo", "agent=bc", "agent=custom"}.intersection(arguments):
            quicker += FEWER_LESSONS
        file = "tests/scoring/support.py" if script == "score" else f"scripts/{script}.py"
        run_python(ROOT / file, *arguments, *quicker, cwd=tmp_path)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("[!_]*.py")), ids=lambda example: example.name)
def test_example_files_run(example, tmp_path):
    code = example.read_text(encoding="utf-8")
    if "lab.score(" not in code:
        run_python(example, cwd=tmp_path)
        return
    (tmp_path / example.name).write_text(SMALL_TEST_SET + code.replace("lab.score(", "score_on_small_test_set("))
    run_python(example.name, "--decisions=2048", cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
