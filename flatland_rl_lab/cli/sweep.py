"""``--multirun``: a folder for the sweep, one in it for each job, and a record of how each job ended.

The records are files, because a job may run on another machine, and Hydra does not hand back what jobs return.
"""

import json
import math
import shutil
import sys
import traceback
from contextlib import chdir
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, read_write

from flatland_rl_lab._io.files import write_text
from flatland_rl_lab.api.runner.folders import output_folder
from flatland_rl_lab.cli.job import one_line_errors, run_job, typed_overrides
from flatland_rl_lab.errors import LabError

RECORD = "job.json"
DONE = "done"


class Sweep(Callback):
    """What the launching process does before and after the jobs. ``conf/common.yaml`` names it."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        hydra = config.hydra
        with one_line_errors():
            overrides = OverridesParser.create().parse_overrides(list(hydra.overrides.task))
            if any(each.key_or_group == "out" and each.is_sweep_override() for each in overrides):
                raise LabError("out= takes one folder; each job of a sweep gets a numbered folder in it")
            if hydra.launcher._target_.endswith("SlurmLauncher") and not shutil.which("srun"):
                raise LabError("hydra/launcher=slurm: there is no srun here; start the sweep on a node of the cluster")
            out = (hydra.sweep.dir or None) if config.out is None else str(config.out)
            folder = output_folder(out, f"sweep-{hydra.job.config_name}", f"0/{RECORD}", ".submitit")
        with read_write(hydra):
            hydra.sweep.dir = str(folder)
            # Each job composes its config anew, from the overrides.
            hydra.overrides.hydra.append(f"hydra.sweep.dir={QuotedString(str(folder), Quote.single).with_quotes()}")
        print(f"Sweep folder: {folder}", flush=True)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        records = [json.loads(path.read_bytes()) for path in Path(config.hydra.sweep.dir).glob(f"*/{RECORD}")]
        errors = []
        for record in sorted(records, key=lambda record: record["job"]):
            own = [each for each in record["overrides"] if not all(each in other["overrides"] for other in records)]
            label = " ".join([f"job {record['job']}", *own])
            if record["status"] == DONE:
                print(f"{label}: {record['folder']}")
            else:
                errors.append(f"error: {label}: {record['status'].removeprefix('error: ')}")
        if errors:
            sys.exit("\n".join(errors))


def run_sweep_job(command: str, config: DictConfig) -> float | None:
    """Returns what a sweeper such as Optuna goes by: the value of a training run, or the worst if the job failed.

    A job that fails leaves the others to go on. It never exits, as submitit would then wait for it in vain.
    """
    hydra = HydraConfig.get()
    with chdir(hydra.runtime.cwd):  # hydra.job.chdir=true would break every path that was given
        return _run_in_folder(command, config, hydra)


def _run_in_folder(command: str, config: DictConfig, hydra: Any) -> float | None:
    folder = Path(hydra.sweep.dir, str(hydra.sweep.subdir))
    resume = config.get("resume")
    config.out = str(folder) if resume is None else None
    record = {"job": hydra.job.num, "folder": str(folder if resume is None else resume), "overrides": typed_overrides()}

    def note(status: str) -> None:
        write_text(folder / RECORD, json.dumps(record | {"status": status}, indent=2) + "\n")

    print(f"Job {hydra.job.num}:", *typed_overrides(), flush=True)
    note("unfinished")
    try:
        with one_line_errors():
            value = run_job(command, config)
        note(DONE)
        return value
    except SystemExit as stop:
        print(stop.code, file=sys.stderr)
        note(str(stop.code))
    except Exception as error:  # in a user's own code, say
        traceback.print_exc()
        note(f"{type(error).__name__}: {' '.join(str(error).split())}")
    except KeyboardInterrupt:
        note("interrupted")
        if hydra.launcher._target_.endswith("BasicLauncher"):  # this process is the whole sweep
            raise
    return math.inf if "minimize" in str(hydra.sweeper.get("direction")) else -math.inf  # Optuna gives up at a NaN
