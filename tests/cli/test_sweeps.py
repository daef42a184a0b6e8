"""``--multirun``, in this process and through submitit."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest
import yaml

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.cli import solve

WITNESS = """
import os, signal
from pathlib import Path
from hydra.core.hydra_config import HydraConfig

job = HydraConfig.get().job.num
Path(f"witness-{job}").write_text(f"{os.getpid()} {os.environ['OMP_NUM_THREADS']}")
if job == 2:
    signal.raise_signal(signal.SIGTERM)
"""


@pytest.fixture
def sweep(run, case_folder):
    quick = "solver=prioritized", f"cases={case_folder}", "workers=1"
    return lambda *settings: run("solve", "--multirun", *quick, *settings)


def record(folder):
    return json.loads(Path(folder, "job.json").read_bytes())


@pytest.mark.parametrize("out", [[], ["out='my sweep'"]])
def test_each_job_has_its_own_folder_and_record(sweep, out):
    status, printed = sweep("objective=makespan,sum_of_costs", *out)
    assert status == 0, printed
    (folder,) = [Path("my sweep")] if out else Path("runs").iterdir()
    assert {path.name for path in Path().iterdir()} == {"cases", folder.parts[0]}
    for job, objective in enumerate(["makespan", "sum_of_costs"]):
        assert f",{objective}," in (folder / str(job) / "results.csv").read_text().splitlines()[1]
        assert f"objective={objective}" in record(folder / str(job))["overrides"]
        assert f"job {job} objective={objective}: {folder.absolute() / str(job)}" in printed


def test_a_bad_job_fails_the_sweep_but_not_the_other_jobs(sweep):
    status, printed = sweep("time_limit=-1,1", "out=out")
    assert status != 0
    assert printed.splitlines()[-1].startswith("error: job 0 time_limit=-1: time_limit must be")
    assert "Traceback" not in printed
    assert record("out/1")["status"] == "done"


def test_a_sweep_never_overwrites_another_but_a_typing_error_does_not_use_up_the_folder(sweep):
    assert sweep("seed=0,1", "colour=red", "out=out")[0] != 0
    assert sweep("seed=0,1", "out=out")[0] == 0
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    assert "already holds" in sweep("seed=2,3", "out=out")[1]
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    assert "out= takes one folder" in sweep("out=a,b")[1]


def test_a_signal_ends_the_whole_sweep_and_the_handler_is_put_back(sweep, monkeypatch):
    monkeypatch.setattr(solve, "main", lambda _: signal.raise_signal(signal.SIGTERM))
    handler = signal.getsignal(signal.SIGTERM)
    assert sweep("seed=0,1", "out=out")[0] == 130
    assert record("out/0")["status"] == "interrupted"
    assert not Path("out/1").exists()
    assert signal.getsignal(signal.SIGTERM) == handler


def test_runs_are_trained_resumed_and_evaluated_in_sweeps(run, case_folder):
    tiny = "experiment=smoke", "teacher=none", "agent.decisions=50", "agent.envs=2", "validation.maps=1"
    for arguments in (
        ("train", *tiny, "seed=0,1", "workers=1", "out=runs"),
        ("train", "resume=runs/0,runs/1", "agent.decisions=500", "workers=1", "out=again"),
        ("evaluate", "checkpoint=runs/0,runs/1", f"cases={case_folder}", "baselines=[]", "workers=1", "out=scores"),
    ):
        status, printed = run(*arguments, "--multirun")
        assert status == 0, printed
    for job in range(2):
        assert yaml.safe_load(Path(f"runs/{job}/config.yaml").read_bytes())["seed"] == job
        assert load_checkpoint(f"runs/{job}/last.pt").notes["decisions"] >= 500
        assert Path(f"scores/{job}/results.csv").exists()


def test_submitit_runs_jobs_elsewhere_with_plugins_errors_and_signals(sweep, monkeypatch):
    pytest.importorskip("submitit")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    Path("witness.py").write_text(WITNESS)
    status, printed = sweep("hydra/launcher=submitit_local", "plugins=[witness]", "time_limit=1,-1,2", "out=out")
    assert status != 0
    assert "Traceback" not in printed
    assert "error: job 1 time_limit=-1: time_limit must be" in printed
    assert "error: job 2 time_limit=2: interrupted" in printed
    assert Path("out/0/results.csv").exists()
    process, threads = Path("witness-0").read_text().split()
    assert (int(process) != os.getpid(), threads) == (True, "1")


def test_the_slurm_config_becomes_an_sbatch_script(run, monkeypatch, tmp_path):
    """With a stand-in for Slurm's commands that refuses the job, and no ``--multirun``."""
    pytest.importorskip("submitit")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "no srun here" in run("solve", "hydra/launcher=slurm", "cases=missing", "out=out")[1]
    assert not Path("out").exists()

    for name in ("srun", "sbatch"):
        Path(name).write_text('#!/bin/sh\n/bin/cp "$1" submitted\nexit 1\n')
        Path(name).chmod(0o700)
    run("solve", "hydra/launcher=slurm", "hydra.launcher.partition=short", "seed=0,1,2", "out=out")
    script = Path("submitted").read_text().splitlines()
    for option in ("array=0-2%3", "partition=short", "cpus-per-task=2", "time=120", "signal=USR2@120", "no-requeue"):
        assert f"#SBATCH --{option}" in script


def test_slurm_without_its_extra_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "submitit", None)
    status, printed = run("solve", "--multirun", "hydra/launcher=slurm")
    assert status != 0
    assert ".[slurm]" in printed


def test_a_sweep_runs_when_hydra_changes_the_working_folder(run, case_folder):
    given = "solver=prioritized", "cases=cases", "workers=1", "seed=0,1", "out=out", "hydra.job.chdir=true"
    status, printed = run("solve", "--multirun", *given)
    assert status == 0, printed
    assert record("out/1")["status"] == "done"
