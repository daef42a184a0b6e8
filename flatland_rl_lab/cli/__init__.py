"""The command line: the only package that knows Hydra."""

import os
import signal
import sys
from concurrent.futures import BrokenExecutor
from importlib import import_module
from typing import Any

COMMANDS = {
    "train": "train a dispatcher              flatland-lab train agent=dqn experiment=smoke",
    "evaluate": "score a policy on stock Flatland  flatland-lab evaluate policy=greedy cases=round2",
    "solve": "plan without malfunctions  flatland-lab solve solver=lns cases=round2 time_limit=5",
    "benchmark": "measure speed against flatland-rl  flatland-lab benchmark",
}


def main() -> None:
    """``flatland-lab COMMAND key=value ...``"""
    command = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if command in ("-h", "--help"):
        print("usage: flatland-lab COMMAND [key=value ...]\n")
        for name, summary in COMMANDS.items():
            purpose, _, example = summary.partition("  ")
            print(f"  {name:<11}{purpose:<36}{example.strip()}")
        print("\nflatland-lab COMMAND --help lists a command's settings.")
    elif command in COMMANDS:
        del sys.argv[1]
        run(command)
    else:
        sys.exit(f"error: the command must be one of {', '.join(COMMANDS)}, not {command!r}")


def run(command: str) -> None:
    """Run a command with the settings in ``sys.argv``. Bad input ends it with one message and no traceback."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the networks are too small to gain from more; torch reads this
    import hydra
    from omegaconf import ListConfig, open_dict
    from omegaconf.errors import OmegaConfBaseException

    from flatland_rl_lab.errors import LabError
    from flatland_rl_lab.plugins import import_plugin

    def task(config: Any) -> None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with open_dict(config):
                plugins = config.pop("plugins")
            for module in plugins if isinstance(plugins, ListConfig) else [plugins]:
                import_plugin("plugins", str(module))
            import_module(f"{__name__}.{command}").main(config)
        except (LabError, OmegaConfBaseException) as error:
            sys.exit(f"error: {str(error).splitlines()[0]}")
        except OSError as error:
            sys.exit(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        except BrokenExecutor:
            sys.exit("error: a worker process was killed, perhaps for want of memory; try workers=1")
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            sys.exit(130)

    hydra.main(config_path="pkg://flatland_rl_lab.conf", config_name=command, version_base="1.3")(task)()
