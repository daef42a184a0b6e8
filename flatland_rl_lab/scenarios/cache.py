"""Generated networks on disk: one ``.npz`` file of plain arrays for each blueprint."""

import hashlib
import json
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import astuple
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from flatland_rl_lab.files import cache_dir, replacing
from flatland_rl_lab.scenarios.blueprint import Blueprint
from flatland_rl_lab.scenarios.network import Network

FORMAT_VERSION = 2
"""Raise it whenever a blueprint would give another network, or the file another layout."""


def load_network(blueprint: Blueprint) -> Network:
    """The cached network, which is generated first if it is missing or damaged."""
    return _read(blueprint) or _store(blueprint, blueprint.generate())


def load_networks(blueprints: Sequence[Blueprint], workers: int) -> list[Network]:
    """`load_network` for many, with a progress bar and up to ``workers`` processes if some have to be generated."""
    networks = {blueprint: network for blueprint in blueprints if (network := _read(blueprint))}
    if missing := [blueprint for blueprint in blueprints if blueprint not in networks]:
        from tqdm import tqdm

        generated = tqdm(_generate(missing, workers), "Generating maps", len(missing), unit="map", disable=None)
        for network, blueprint in zip(generated, missing, strict=True):
            networks[blueprint] = _store(blueprint, network)
    return [networks[blueprint] for blueprint in blueprints]


def _generate(blueprints: list[Blueprint], workers: int) -> Iterator[Network]:
    workers = min(workers, len(blueprints))
    if workers == 1 or multiprocessing.current_process().daemon:  # a daemon may not have children
        yield from map(Blueprint.generate, blueprints)
    else:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as executor:
            yield from executor.map(Blueprint.generate, blueprints)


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


def _read(blueprint: Blueprint) -> Network | None:
    path = _path(blueprint)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            network = Network(**arrays)
    except Exception:  # A damaged archive fails in zipfile, zlib or NumPy's header parser, each in several ways.
        return None
    return network if network.grid.shape == (blueprint.height, blueprint.width) else None


def _store(blueprint: Blueprint, network: Network) -> Network:
    # A full disk only costs the time to generate the network again.
    with suppress(OSError), replacing(_path(blueprint)) as partial:
        np.savez_compressed(partial, **vars(network))
    return network
