"""Checkpoints: weights together with all that is needed to use them. They hold data only, never code."""

import warnings
from dataclasses import asdict, dataclass, fields
from importlib.resources import files
from pathlib import Path
from typing import Any

import torch
from torch import nn

from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.envs.observations import OBSERVATIONS, Observation
from flatland_rl_lab.envs.rewards import REWARDS, Reward
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.files import replacing
from flatland_rl_lab.masks import MASKS, Mask
from flatland_rl_lab.plugins import find_class, settings_of

FORMAT = 1
BEST, LAST = "best.pt", "last.pt"
_KIND = "flatland-rl-lab checkpoint"
_PARTS: dict[str, Any] = {
    "mask": (MASKS, Mask),
    "observation": (OBSERVATIONS, Observation),
    "reward": (REWARDS, Reward),
}


@dataclass(frozen=True)
class Checkpoint:
    agent: str
    setup: Setup
    network_config: NetworkConfig
    network: nn.Module
    notes: dict[str, Any]
    """How it was trained and how it did on validation; for people."""
    learner: dict[str, Any] | None = None
    """What the learner needs to carry on; in a run's last checkpoint only."""

    def save(self, path: Path) -> None:
        content = {
            "kind": _KIND,
            "format": FORMAT,
            "agent": self.agent,
            "setup": describe_setup(self.setup),
            "observation_layout": self.setup.observation.layout,
            "network": asdict(self.network_config),
            "weights": {name: tensor.cpu() for name, tensor in self.network.state_dict().items()},
            "notes": self.notes,
            "learner": self.learner,
        }
        with replacing(path) as partial, partial.open("wb") as file:
            torch.save(content, file)


def load_checkpoint(path: str | Path) -> Checkpoint:
    """Read a checkpoint file, or the best one of a run folder. The network is on the CPU."""
    path = Path(path).expanduser()
    if path.is_dir():
        path /= BEST
    content = _read(path)
    if content.get("format") != FORMAT:
        raise LabError(f"{path}: checkpoint format {content.get('format')} needs a newer flatland-rl-lab")
    try:
        setup = _restore_setup(content["setup"])
        if content["observation_layout"] != setup.observation.layout:
            raise LabError(f"observation layout {content['observation_layout']} needs a newer flatland-rl-lab")
        config = NetworkConfig(**content["network"])
        network = config.build(setup)
        network.load_state_dict(content["weights"])
        return Checkpoint(content["agent"], setup, config, network, content["notes"], content["learner"])
    except LabError as error:
        raise LabError(f"{path}: {error}") from error
    except (AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise LabError(f"{path}: the checkpoint is damaged ({type(error).__name__}: {error})".split("\n")[0]) from error


def load_weights(path: str | Path, network: nn.Module) -> None:
    """Give ``network`` the weights of a checkpoint."""
    weights = load_checkpoint(path).network.state_dict()
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        raise LabError(f"{path}: its network differs from this run's; match observation and agent.network") from error


def shipped_checkpoint(mask: str) -> Path:
    folder = Path(str(files("flatland_rl_lab.checkpoints")))
    path = folder / f"dqn-{mask}.pt"
    if not path.is_file():
        masks = ", ".join(sorted(file.stem.removeprefix("dqn-") for file in folder.glob("dqn-*.pt")))
        raise LabError(f"no checkpoint is shipped for mask={mask} (only for {masks}); train one and pass checkpoint=")
    return path


def describe_setup(setup: Setup) -> dict[str, Any]:
    """``setup`` as plain data."""
    values = {setting.name: getattr(setup, setting.name) for setting in fields(setup)}
    return values | {part: {"name": values[part].name, **settings_of(values[part])} for part in _PARTS}


def _restore_setup(description: dict[str, Any]) -> Setup:
    parts = {}
    for part, (built_in, base) in _PARTS.items():
        settings = dict(description[part])
        parts[part] = find_class(part, settings.pop("name"), built_in, base)(**settings)
    return Setup(**(description | parts))


def _read(path: Path) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except FileNotFoundError:
        raise LabError(f"{path}: no such checkpoint") from None
    except PermissionError:
        raise LabError(f"{path}: permission denied") from None
    except Exception as error:  # torch raises a dozen kinds for files that are not its own
        cause = "the file is empty" if path.stat().st_size == 0 else "not a checkpoint, or one that is cut short"
        raise LabError(f"{path}: {cause}") from error
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise LabError(f"{path}: a torch file, but not a flatland-rl-lab checkpoint")
    return content
