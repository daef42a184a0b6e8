"""The recipes for other libraries, each against the real one. `make test-libraries` installs those that are missing."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import gymnasium
import pytest
import yaml

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.validation import selection_score
from tests.api.conftest import TINY
from tests.envs.test_other_libraries import MAPS
from tests.forking import run_python
from tests.workers.test_ray import ISOLATED, can_isolate

RECIPES = Path(__file__).parents[2] / "examples" / "libraries"


def needs(*modules):
    return pytest.mark.skipif(not all(map(find_spec, modules)), reason=f"needs {modules}; see make test-libraries")


@pytest.mark.parametrize(
    ("recipe", "printed"),
    [
        pytest.param("skrl", "256/256", marks=needs("skrl")),
        pytest.param("minari", "3 episodes; masks of the first", marks=needs("minari")),
        pytest.param("onnx", "100.00%", marks=needs("onnxruntime", "onnxscript")),
        pytest.param("mlflow", "validation episodes", marks=needs("mlflow")),
        pytest.param("benchmarl", "2/2", marks=needs("benchmarl")),
    ],
)
def test_a_recipe_runs(recipe, printed, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    assert printed in run_python(RECIPES / f"with_{recipe}.py", cwd=tmp_path)


@needs("tree", "ormsgpack")
def test_the_recipe_for_rllib_runs(tmp_path, monkeypatch):
    if not can_isolate():
        pytest.skip("needs unshare and ip, to keep Ray off the network")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    command = [*ISOLATED, sys.executable, RECIPES / "with_rllib.py"]
    assert "Loss:" in subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout


@needs("optuna")
def test_optuna_finds_the_trial_with_the_best_validation(run):
    tiny = [f"{key}={value}" for key, value in TINY.items()]
    search = "hydra/sweeper=optuna", "hydra.sweeper.direction=maximize", "hydra.sweeper.n_trials=3"
    status, printed = run("train", "--multirun", *search, "agent.gamma=interval(0.9,0.999)", *tiny, "out=search")
    assert status == 0, printed
    values = [selection_score(load_checkpoint(f"search/{job}").notes["validation"]) for job in range(3)]
    assert yaml.safe_load(Path("search/optimization_results.yaml").read_text())["best_value"] == max(values)


@needs("optuna")
def test_optuna_goes_on_after_a_trial_that_fails(run):
    tiny = [f"{key}={value}" for key, value in TINY.items()]
    search = "hydra/sweeper=optuna", "hydra.sweeper.direction=maximize", "hydra.sweeper.n_trials=4"
    search += "hydra.sweeper.n_jobs=1", "hydra.sweeper.sampler.seed=1"
    status, printed = run("train", "--multirun", *search, "agent.gamma=choice(0.9,7.0)", *tiny, "out=search")
    assert (status, "agent.gamma must be between" in printed) == (1, True)
    assert len(list(Path("search").glob("*/job.json"))) == 4
    assert yaml.safe_load(Path("search/optimization_results.yaml").read_text())["best_params"] == {"agent.gamma": 0.9}


@pytest.mark.parametrize("full_info", [False, True])
def test_full_info_gives_every_step_the_keys_of_the_last(full_info):
    env = gymnasium.make("FlatlandLab-v1", scenario=MAPS, full_info=full_info)
    infos, is_over = [env.reset(seed=0)[1]], False
    while not is_over:
        *_, is_over, _, info = env.step(infos[-1]["action_mask"].argmax())
        infos.append(info)
    assert [info.keys() == infos[-1].keys() for info in infos[:-1]] == [full_info] * (len(infos) - 1)


def test_the_spaces_of_all_agents_are_there_as_dicts():
    env = lab.parallel_env(MAPS, fixed_agents=True)
    assert list(env.observation_spaces) == list(env.action_spaces) == env.possible_agents
    assert env.observation_spaces["train_1"] is env.observation_space("train_1")
