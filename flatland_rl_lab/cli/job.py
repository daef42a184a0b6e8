"""One run of a command, alone or in a sweep. A launcher may call it in another process or on another machine."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, ListConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from flatland_rl_lab._io.interrupts import signals_as_interrupts
from flatland_rl_lab._plugins.registry import import_plugin
from flatland_rl_lab.api.runner.locks import releasing_locks
from flatland_rl_lab.api.settings.schemas import flat
from flatland_rl_lab.errors import LabError

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR2") if hasattr(signal, name)]
"""Under submitit, Slurm sends SIGUSR2 shortly before the time limit."""


def run_job(command: str, config: DictConfig) -> float | None:
    with signals_as_interrupts(_STOP_SIGNALS), releasing_locks():
        import_plugins(config)
        return import_module(f"{__package__}.{command}").main(config)


def import_plugins(config: DictConfig) -> None:
    """Import the modules of ``plugins=``, and take that setting out."""
    if "plugins" not in config:
        raise LabError("these are not the settings of a command; to train again as a run did, give repeat=ITS_FOLDER")
    with open_dict(config):
        plugins = config.pop("plugins")
    for module in plugins if isinstance(plugins, ListConfig) else [plugins]:
        import_plugin("plugins", str(module))


def typed_overrides() -> list[str]:
    """Those of the running job, with any ``${...}`` left as it was typed."""
    return cast(list[str], OmegaConf.to_container(HydraConfig.get().overrides.task))


def typed_keys() -> set[str]:
    """Their dotted keys, with those inside a group such as ``env.maps={speeds:1}``."""
    overrides = OverridesParser.create().parse_overrides(typed_overrides())
    return set(flat({override.key_or_group: override.value() for override in overrides}))


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Turn what a user can cause or mend into ``SystemExit`` with a message."""
    try:
        yield
    except (LabError, OmegaConfBaseException) as error:
        raise SystemExit(f"error: {str(error).splitlines()[0]}") from None
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        raise SystemExit(f"error: {cause}") from None
