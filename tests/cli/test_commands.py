import csv
import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.evaluation.benchmark import BENCHMARKS, Measurement
from flatland_rl_lab.workers import LocalExecutor

TINY = "experiment=smoke", "agent.decisions=4000", "agent.warmup=1000", "agent.imitation.pretraining=50", "workers=1"


@pytest.fixture(scope="module", autouse=True)
def _shared_workers():
    """The commands that want worker processes all get the same two, which take seconds to start."""
    start = LocalExecutor.start
    with LocalExecutor().start(2) as shared, pytest.MonkeyPatch.context() as patch:

        def start_or_share(*arguments):
            workers = start(*arguments)  # its processes would start with its first job
            return workers if workers.count == 1 else nullcontext(shared)

        patch.setattr(LocalExecutor, "start", start_or_share)
        yield


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_training_leaves_a_run_that_is_evaluated_with_no_other_setting(run, case_folder):
    status, printed = run("train", *TINY, "mask=cpr", "mask.max_detour=9", "observation.depth=1", "out=run")
    assert status == 0, printed
    assert {"best.pt", "last.pt", "config.yaml", "versions.json"} <= {path.name for path in Path("run").iterdir()}
    assert json.loads(Path("run/versions.json").read_text())["flatland-rl"].startswith("4.3")
    logged = set(EventAccumulator("run").Reload().Tags()["scalars"])
    assert logged >= {"train/loss", "train/q_value", "train/epsilon", "speed/decisions_per_second"}
    assert logged >= {"validation/arrived", "validation/deadlocked", "validation/mean_arrival"}

    status, printed = run(
        "evaluate", "checkpoint=run", f"cases={case_folder}", "seeds=[0,1]", "workers=1", "out=scores"
    )
    assert status == 0, printed
    rows = rows_of("scores/results.csv")
    assert ",".join(rows[0]).startswith(
        "case,seed,policy,mask,trains,arrived,deadlocked,steps,mean_arrival,score,seconds"
    )
    assert [(row["seed"], row["policy"], row["mask"], row["deadlocked"]) for row in rows[:2]] == [
        (seed, "dqn", "cpr", "0") for seed in "01"
    ]


def test_a_run_is_never_overwritten_but_can_be_resumed_with_its_own_settings(run):
    assert run("train", *TINY, "observation.depth=0", "out=run")[0] == 0
    before = Path("run/last.pt").read_bytes()
    assert "already holds" in run("train", *TINY, "out=run")[1]
    assert "cannot change on resume" in run("train", "resume=run", "observation.depth=3")[1]
    assert Path("run/last.pt").read_bytes() == before

    assert run("train", "resume=run", "agent.decisions=9000")[0] == 0
    last = load_checkpoint("run/last.pt")
    assert last.setup.observation.depth == 0
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("gamma: 1.0", "gamma: 7"))
    assert "config.yaml: agent.gamma must be" in run("train", "resume=run")[1]
    assert 9000 <= last.notes["decisions"] < 9000 + 1024


def test_resume_refuses_what_it_would_ignore_and_keeps_what_the_run_has(run):
    assert run("train", *TINY, "teacher=none", "out=first")[0] == 0
    assert run("train", *TINY, "teacher=none", "agent.start_from=first", "out=run")[0] == 0
    config = Path("run/config.yaml").read_text()
    assert "experiment=thesis_a cannot change" in run("train", "resume=run", "experiment=thesis_a")[1]
    assert "agent.decision is not a setting" in run("train", "resume=run", "+agent.decision=9000")[1]
    assert "4096 decisions already" in run("train", "resume=run", "agent.decisions=100")[1]
    assert Path("run/config.yaml").read_text() == config

    Path("first").rename("moved")
    assert run("train", "resume=run", "experiment=smoke", "agent.decisions=5000", "workers=1")[0] == 0

    saved_at = Path("moved/best.pt").stat().st_mtime_ns
    Path("moved/last.pt").unlink()
    assert "begins anew" in run("train", "resume=moved", "workers=1", "validation.times=1")[1]
    assert Path("moved/best.pt").stat().st_mtime_ns == saved_at


def test_a_run_too_short_to_learn_says_so(run):
    short = "experiment=smoke", "teacher=none", "workers=1", "agent.warmup=1000"
    assert "ends before it learns" in run("train", *short, "agent.decisions=1024")[1]
    assert "ends before it learns" not in run("train", *short, "agent.decisions=1025")[1]


def test_official_cases_are_shown_beside_the_thesis(run, cases):
    status, printed = run("evaluate", "policy=cpr", "order=C", f"cases={cases}/round2/Test_1")
    assert status == 0
    assert "thesis CPR" in printed
    assert "98.75%" in printed


def test_the_benchmark_writes_ratios_measured_in_the_same_run(run):
    what = "what=[step,training_env]"
    assert run("benchmark", "cases=[generated/Test_0/Level_1]", "seconds=0", "out=speed", what)[0] == 0
    rows = rows_of("speed/results.csv")
    assert ",".join(rows[0]).startswith("what,case,ours,stock,unit,ratio")
    assert [row["what"] for row in rows] == ["step", "training_env"]
    assert all(float(row["ratio"]) == pytest.approx(float(row["ours"]) / float(row["stock"]), rel=1e-3) for row in rows)


def test_the_benchmark_skips_a_row_that_it_cannot_measure_and_strict_fails_on_a_miss(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "flatland_baselines", None)
    monkeypatch.setitem(BENCHMARKS, "step", lambda scenario, seconds: Measurement(2, 1, "steps/s", 2))
    settings = "what=[dqn_policy,step]", "cases=[generated/Test_0/Level_1]", "strict=true", "out=speed"
    status, printed = run("benchmark", *settings)
    assert status == 1
    assert "Skipped dqn_policy: it needs flatland-baselines" in printed
    assert "a speed target was missed" in printed
    assert [(row["what"], row["met"]) for row in rows_of("speed/results.csv")] == [("step", "False")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tarin", "the command must be one of"),
        ("train agent=dqm", "dqm"),
        ("train agent.gama=0.9", "gama"),
        ("train agent.gamma=2", "agent.gamma must be between 0 and 1"),
        ("train agent.gamma=nan", "agent.gamma must be"),
        ("train agent.replay.capacity=1000", "agent.replay.capacity=1000 must hold one rollout"),
        ("train agent.envs=many", "agent.envs: Value 'many'"),
        ("train agent.network=3", "agent"),
        ("train agent.replay.capacity=1000000000", "agent.replay.capacity"),
        ("train env.maps.min_side=3", "env.maps.min_side"),
        ("train env.action_mapping=false", "agent.network.state=concatenated"),
        ("train observation.depth=-1", "observation.depth"),
        ("train observation=flatland observation.arguments.max_depth=30", "max_depth must be between 0 and 6"),
        ("train agent.collectors=0", "agent.collectors"),
        ("train executor=ray executor.address=nonsense", "executor.address must be host:port"),
        ("train workers=0", "workers must be"),
        ("train seed=-1", "seed"),
        ("train device=cpu:", "device must be"),
        ("train device=tpu", "device must be"),
        ("train resume=nowhere", "nowhere: not a run folder"),
        ("train +colour=red", "colour"),
        ("evaluate policy=best", "policy must be one of"),
        ("evaluate policy=greedy checkpoint=a.pt", "takes no checkpoint"),
        ("evaluate policy=cpr order=E", "order must be one of A, B, C, D"),
        ("evaluate policy=cpr mask=none", "mask=cpr only"),
        ("evaluate checkpoint=missing.pt", "missing.pt: no such checkpoint"),
        ("evaluate mask=none", "no checkpoint is shipped"),
        ("evaluate cases=missing.pkl", "missing.pkl: no such file"),
        ("evaluate cases=empty.pkl", "empty.pkl"),
        ("evaluate seeds=[a]", "seeds must be"),
        ("evaluate seeds=[0", "at input '[0'"),
        ("evaluate workers=0", "workers"),
        ("evaluate policy=greedy out=empty.pkl/scores", "empty.pkl"),
        ("benchmark targets.step=[1,2,3]", "targets.step must be a number"),
        ("benchmark what=[steps]", "what must be one of"),
        ("benchmark cases=[Test_5]", "cases must be one of"),
    ],
)
def test_bad_input_gives_one_message_and_leaves_nothing(run, arguments, message):
    Path("empty.pkl").touch()
    status, printed = run(*arguments.split())
    assert status != 0
    assert message in printed
    assert "Traceback" not in printed
    assert [path.name for path in Path().iterdir()] == ["empty.pkl"]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, flatland_rl_lab; sys.exit(bool({'torch', 'numba', 'flatland', 'hydra'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    "preset", sorted(path.stem for path in (Path(__file__).parents[2] / "conf/experiment").iterdir())
)
def test_each_experiment_preset_trains(run, preset):
    agent = ["agent=tabular"] if preset == "fixed_map" else ["agent.envs=2", "teacher=none"]
    quick = "agent.decisions=50", "env.maps.networks=1", "validation.maps=1", "validation.times=1", "device=cpu"
    assert run("train", f"experiment={preset}", *agent, *quick, "out=run")[0] == 0
    assert load_checkpoint("run").notes["decisions"] >= 50


def test_resume_takes_a_setting_that_equals_its_default_and_ignores_a_repeated_group(run):
    assert run("train", *TINY, "teacher=none", "device=cpu", "out=run")[0] == 0
    Path("run/last.pt").unlink()
    assert run("train", "resume=run", "agent=dqn", "device=auto", "workers=1")[0] == 0
    config = yaml.safe_load(Path("run/config.yaml").read_bytes())
    assert (config["device"], config["agent"]["decisions"]) == ("auto", 4000)
    assert "mask.name=cpr cannot change" in run("train", "resume=run", "mask=cpr")[1]


def test_training_stops_with_a_message_if_no_train_is_ever_asked(run):
    status, printed = run("train", *TINY, "mask=timed", "teacher=none", "env.maps.max_trains=1", "agent.envs=1")
    assert status != 0
    assert "no train has a choice" in printed
