"""The examples in the README and the docs are run as written."""

import re
import runpy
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
    "500_000": "8_192",
    "1_000_000": "16_384",
    'validation={"times": 3}': 'experiment="smoke"',
    "table = lab.score(": "table = score_on_small_test_set(",
}
"""Replaced in the tutorial, whose runs take minutes."""
NO_TASK = "No task was named"
SMALL_TEST_SET = (
    f"import sys; sys.path.insert(0, {str(ROOT)!r})\nfrom tests.scoring.support import score_on_small_test_set\n"
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    """Each as the name of the script that does the same, and its arguments."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["flatland-lab"]:
            yield words[1], words[2:]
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
    assert NO_TASK not in run_python("example.py", cwd=tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(page))], ids=lambda page: page.name)
def test_commands_run(page, tmp_path, case_folder):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for script, arguments in commands(page):
        quicker = [setting.format(cases=case_folder) for setting in QUICKER[script]]
        if script == "train" and not {"agent=ppo", "agent=ippo", "agent=bc", "agent=custom"}.intersection(arguments):
            quicker += FEWER_LESSONS
        file = "tests/scoring/support.py" if script == "score" else f"scripts/{script}.py"
        if "resume=runs/first" in arguments:
            quicker = ["workers=1", "agent.decisions=30_000"]
        assert NO_TASK not in run_python(ROOT / file, *arguments, *quicker, cwd=tmp_path)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("[!_]*.py")), ids=lambda example: example.name)
def test_example_files_run(example, tmp_path):
    code = example.read_text(encoding="utf-8")
    if "lab.score(" not in code:
        assert NO_TASK not in run_python(example, cwd=tmp_path)
        return
    (tmp_path / example.name).write_text(SMALL_TEST_SET + code.replace("lab.score(", "score_on_small_test_set("))
    assert NO_TASK not in run_python(example.name, "--decisions=2048", cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_page_of_settings_is_that_of_the_configs():
    tool = runpy.run_path(str(ROOT / "tools" / "settings_page.py"))
    assert tool["PAGE"].read_text(encoding="utf-8") == tool["page"](), "python tools/settings_page.py rewrites it"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    files = [f"/{path.relative_to(ROOT)}" for top in ROOT.glob("[!.]*") for path in top.rglob("*.py")]
    for name in re.findall(r"`(?:python )?((?:\w+/)+\w+\.py)\b", page.read_text(encoding="utf-8")):
        assert any(file.endswith(f"/{name}") for file in files), name
