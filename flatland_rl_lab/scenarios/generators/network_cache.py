"""Each generated `RailNetwork` on disk: one ``.npz`` file of plain arrays for each blueprint.

Those of the tasks and of the default suite come with the package, in one file. So they need no generating, and are the
same on every processor.
"""

import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, fields
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import numpy as np

from flatland_rl_lab._io.archives import load_arrays, save_arrays
from flatland_rl_lab._io.files import GB, cache_dir, find_cached
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios.generators.blueprint import Blueprint
from flatland_rl_lab.scenarios.generators.rail_network import RailNetwork
from flatland_rl_lab.workers import LocalExecutor

FORMAT_VERSION = 3
"""Raise it whenever a blueprint would give another network, or the file another layout."""
SHIPPED = Path(__file__).with_name("railways.npz")
"""``tools/ship_railways.py`` writes it."""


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


def shipped_name(blueprint: Blueprint, field: str) -> str:
    """That of one array in `SHIPPED`."""
    return f"{hashlib.sha256(json.dumps(astuple(blueprint), default=int).encode()).hexdigest()[:12]}/{field}"


def _shipped(blueprint: Blueprint) -> RailNetwork | None:
    arrays, names = (
        _shipped_arrays(),
        {field.name: shipped_name(blueprint, field.name) for field in fields(RailNetwork)},
    )
    return RailNetwork(**{field: arrays[name] for field, name in names.items()}) if names["grid"] in arrays else None


@cache
def _shipped_arrays() -> Mapping[str, Any]:
    """Each is unpacked when it is asked for."""
    return cast(Mapping[str, Any], np.load(io.BytesIO(SHIPPED.read_bytes())))


def _read(blueprint: Blueprint) -> RailNetwork | None:
    if (shipped := _shipped(blueprint)) is not None:
        return shipped
    try:
        network = RailNetwork(**load_arrays(find_cached(_path(blueprint)), GB))
    except (LabError, OSError, TypeError):  # missing, damaged, or with other arrays
        return None
    return network if network.grid.shape == (blueprint.height, blueprint.width) else None
