"""Asking Hydra for a command's settings."""

import copy
import functools
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from flatland_rl_lab.errors import LabError

Layers = Sequence[dict[str, Any]]
"""Settings to put in the place of ``layer`` in ``conf/train.yaml``; a later one wins."""

_CONF = Path(str(files("flatland_rl_lab.conf")))


def options(group: str) -> list[str]:
    """The names that can be chosen from a group of ``conf/``."""
    return sorted(file.stem for file in (_CONF / group).glob("*.yaml"))


def plain(config: DictConfig) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


def compose_in_job(config: str, overrides: Sequence[str], layers: Layers = ()) -> DictConfig:
    """With the Hydra that is running, which also finds the configs of the user's ``--config-dir``."""
    ConfigStore.instance().store("flatland_lab", OmegaConf.merge({}, *layers), group="layer", package="_global_")
    place = ["layer=flatland_lab"] if layers else []
    try:
        return hydra.compose(config, [*place, *overrides], return_hydra_config=True)
    except HydraException as error:
        raise LabError(" ".join(str(error).partition("Config search path")[0].split())) from None
    finally:
        del ConfigStore.instance().repo["layer"]["flatland_lab.yaml"]


def compose(command: str, overrides: Sequence[str] = (), layers: Layers = ()) -> dict[str, Any]:
    """From ``conf/`` alone, with Hydra's own under ``hydra``. It is slow, so answers are kept until a file changes."""
    edited = tuple(file.stat().st_mtime_ns for file in _CONF.rglob("*.yaml"))
    return copy.deepcopy(_compose(command, tuple(overrides), json.dumps(layers), edited))


@functools.cache
def _compose(command: str, overrides: tuple[str, ...], layers: str, _: object) -> Any:
    theirs = GlobalHydra.instance().hydra  # that of the user's program is left alone
    GlobalHydra.instance().hydra = None
    try:
        with hydra.initialize_config_module("flatland_rl_lab.conf", version_base="1.3"):
            return OmegaConf.to_container(compose_in_job(command, overrides, json.loads(layers)))
    finally:
        GlobalHydra.instance().hydra = theirs
