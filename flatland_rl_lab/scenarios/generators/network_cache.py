"""Each generated `RailNetwork` on disk: one ``.npz`` file of plain arrays for each blueprint."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

from flatland_rl_lab.archives import load_arrays, save_arrays
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.files import GB, cache_dir, find_cached
from flatland_rl_lab.scenarios.generators.blueprint import Blueprint
from flatland_rl_lab.scenarios.generators.rail_network import RailNetwork
from flatland_rl_lab.workers import LocalExecutor

FORMAT_VERSION = 3
"""Raise it whenever a blueprint would give another network, or the file another layout."""


def load_network(blueprint: Blueprint) -> RailNetwork:
    """The cached network, which is generated first if it is missing or damaged."""
    if (network := _read(blueprint)) is None:
        network = blueprint.generate()
        with suppress(OSError):  # a full disk only costs the time to generate the map again
            save_arrays(_path(blueprint), vars(network), durable=False)
    return network


def load_networks(blueprints: Sequence[Blueprint], workers: int) -> list[RailNetwork]:
    """`load_network` for many, with a progress bar and up to ``workers`` processes if some have to be generated."""
    networks = {blueprint: network for blueprint in blueprints if (network := _read(blueprint))}
    if missing := [blueprint for blueprint in blueprints if blueprint not in networks]:
        with LocalExecutor().start(workers, len(missing)) as running:
            generated = running.map([partial(load_network, blueprint) for blueprint in missing], "maps")
        networks.update(zip(missing, generated, strict=True))
    return [networks[blueprint] for blueprint in blueprints]


@cache
def _flatland_version() -> str:
    return version("flatland-rl")


def cache_path(folder: str, height: int, width: int, parameters: tuple[object, ...]) -> Path:
    """The file for a map that is decided by ``parameters`` and the version of flatland-rl."""
    key = json.dumps([FORMAT_VERSION, _flatland_version(), parameters], default=int)
    digest = hashlib.sha256(key.encode()).hexdigest()[:24]
    return cache_dir(folder) / f"{height}x{width}-{digest}.npz"


def _path(blueprint: Blueprint) -> Path:
    return cache_path("networks", blueprint.height, blueprint.width, astuple(blueprint))


def _read(blueprint: Blueprint) -> RailNetwork | None:
    try:
        network = RailNetwork(**load_arrays(find_cached(_path(blueprint)), GB))
    except (LabError, OSError, TypeError):  # missing, damaged, or with other arrays
        return None
    return network if network.grid.shape == (blueprint.height, blueprint.width) else None
