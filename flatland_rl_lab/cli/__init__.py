"""The command line. It hands the settings that Hydra has composed to the code behind `lab.train` and the others."""

import argparse
import atexit
import gc
import logging
import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

COMMANDS = {
    "train": "train a dispatcher              flatland-lab train agent=dqn experiment=smoke",
    "evaluate": "play a policy on stock Flatland  flatland-lab evaluate policy=greedy cases=round2",
    "score": "compare runs on a task's test set  flatland-lab score task=free runs=[A,B,C]",
    "export": "write a contest submission  flatland-lab export checkpoint=RUN out=DIR",
    "tasks": "list the tasks and their settings  flatland-lab tasks",
    "solve": "plan without malfunctions  flatland-lab solve solver=lns cases=round2 time_limit=5",
    "benchmark": "measure speed against flatland-rl  flatland-lab benchmark",
    "compile": "fill the cache ahead of time  flatland-lab compile portable=true",
}
_SLURM = "hydra/launcher=slurm"
_TO_STDERR = logging.lastResort or logging.StreamHandler()


def main() -> None:
    """``flatland-lab COMMAND key=value ...``"""
    command = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if command in ("-h", "--help"):
        print("usage: flatland-lab COMMAND [key=value ...]\n")
        for name, summary in COMMANDS.items():
            purpose, _, example = summary.partition("  ")
            print(f"  {name:<11}{purpose:<36}{example.strip()}")
        print("\nflatland-lab COMMAND --help lists a command's settings.")
    elif command == "tasks":
        import_module(f"{__name__}.tasks").main()
    elif command in COMMANDS:
        del sys.argv[1]
        run(command)
    else:
        sys.exit(f"error: the command must be one of {', '.join(COMMANDS)}, not {command!r}")


def run(command: str) -> None:
    """Run a command with the settings in ``sys.argv``. Bad input ends it with one message and no traceback."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the networks are too small to gain from more; torch reads this
    gc.set_threshold(20_000)  # at Python's own 700, a fifth of the time for imports goes on looking for garbage
    atexit.register(gc.freeze)  # or the last collection would take a second
    showing = _flags_to_show() if command == "train" else None
    if _SLURM in sys.argv and showing is None:
        if find_spec("submitit") is None:
            sys.exit(f"error: {_SLURM} needs the slurm extra: pip install '.[slurm]'")
        sys.argv.insert(sys.argv.index(_SLURM), "hydra.mode=MULTIRUN")  # or else a single run would stay on this node
    if command == "evaluate" and not any(argument.startswith("mask=") for argument in sys.argv):
        # It has no mask until one is named, and Hydra overrides only what is there.
        sys.argv[1:] = [f"+{argument}" if argument.startswith("mask.") else argument for argument in sys.argv[1:]]
    # A setting of the user's own class may have a name that the built-in ones have too.
    sys.argv[1:] = [f"+{argument}" if argument.startswith("+agent.network.") else argument for argument in sys.argv[1:]]
    import hydra
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from flatland_rl_lab.api.runner.locks import releasing_locks
    from flatland_rl_lab.api.settings.quoting import readable
    from flatland_rl_lab.cli.job import one_line_errors, run_job
    from flatland_rl_lab.cli.sweep import run_sweep_job

    is_sweep = not {"-m", "--multirun", "hydra.mode=MULTIRUN"}.isdisjoint(sys.argv)
    sys.argv[1:] = [readable(argument, is_sweep) for argument in sys.argv[1:]]

    def job(config: Any) -> float | None:
        if showing is not None:
            with one_line_errors():
                import_module(f"{__name__}.train").show(config, showing)
        elif HydraConfig.get().mode == RunMode.MULTIRUN:
            return run_sweep_job(command, config)
        else:
            with one_line_errors():
                run_job(command, config)
        return None

    logging.getLogger("flatland_rl_lab").addHandler(_TO_STDERR)
    try:
        with releasing_locks():
            hydra.main(config_path="pkg://flatland_rl_lab.conf", config_name=command, version_base="1.3")(job)()
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)


def _flags_to_show() -> argparse.Namespace | None:
    """Take ``--help`` or ``--cfg job`` off the command line. Hydra would answer them before the task is known."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for switch in (("--help", "-h"), ("--multirun", "-m"), ("--resolve",)):
        parser.add_argument(*switch, action="store_true")
    parser.add_argument("--cfg", "-c")
    parser.add_argument("--package", "-p")
    long_forms = {"-cd": "--config-dir", "-cn": "--config-name", "-cp": "--config-path"}  # or they would pass for -c
    flags, rest = parser.parse_known_args([long_forms.get(argument, argument) for argument in sys.argv[1:]])
    if not flags.help and flags.cfg not in ("job", "all"):
        return None
    sys.argv[1:] = [argument for argument in rest if not argument.startswith("hydra.mode=")]
    return flags
