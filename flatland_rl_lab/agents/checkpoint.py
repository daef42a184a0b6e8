"""Checkpoints: weights together with all that is needed to use them. They hold data only, never code."""

import warnings
from dataclasses import asdict, dataclass
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import torch
from torch import nn
from torch.overrides import TorchFunctionMode

from flatland_rl_lab._io.files import file_size, replacing
from flatland_rl_lab._plugins.registry import as_saved, fingerprints_of
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.network.copies import loose_tensors, probe, set_loose_tensors
from flatland_rl_lab.agents.network.transfer import widened
from flatland_rl_lab.envs.observations import Observation
from flatland_rl_lab.envs.setup import Setup, describe_setup, restore_setup
from flatland_rl_lab.errors import LabError, check_format, check_range, naming, note_once
from flatland_rl_lab.tasks.guessing import nearest_task

FORMAT = 2
BEST_CHECKPOINT, LAST_CHECKPOINT = "best.pt", "last.pt"
_KIND = "flatland-rl-lab checkpoint"
_SCRATCH_WEIGHTS = 2**28
"""What a user's network may allocate beyond its saved weights, for tied layers and buffers."""


@dataclass(frozen=True)
class Checkpoint:
    """A trained ``network``, the ``agent`` that trained it, and the ``setup`` that it acts in."""

    agent: str
    setup: Setup
    network_config: NetworkConfig
    network: nn.Module
    notes: dict[str, Any]
    """How it was trained and how it did on validation. ``differences`` has the settings that were not its task's."""
    learner: dict[str, Any] | None = None
    """What the learner needs to carry on; in a run's last checkpoint only."""
    temperature: float = 0.0
    """The policy draws an allowed action by the softmax of the outputs over this; with 0, it takes the highest."""

    @property
    def task(self) -> str:
        """The task that it was trained on, or on a variant of, such as ``timed-v1``."""
        return self.notes.get("task") or nearest_task(self.setup.mask.name)

    @property
    def own_names(self) -> list[str | None]:
        """Those that may stand for a user's code."""
        setup = self.setup
        builders = getattr(setup.observation, "classes", ()) if setup.observation.name == "flatland" else ()
        return [setup.mask.name, setup.observation.name, *builders, setup.reward.name, self.network_config.name]

    @property
    def lineage(self) -> list[dict[str, Any]]:
        """The note ``started_from`` of a run that begins with these weights: what went into them, the oldest first."""
        own = {key: self.notes[key] for key in ("decisions", "demonstrations", "differences") if key in self.notes}
        return [*self.notes.get("started_from", ()), own | {"task": self.task}]

    def save(self, path: Path) -> None:
        content = {
            "kind": _KIND,
            "format": FORMAT,
            "agent": self.agent,
            "setup": describe_setup(self.setup),
            "observation_layout": self.setup.observation.layout,
            "network": asdict(self.network_config),
            "weights": {name: tensor.cpu() for name, tensor in self.network.state_dict().items()},
            "temperature": self.temperature,
            "notes": self.notes,
            "learner": self.learner,
            "code": fingerprints_of(self.own_names),
        }
        if self.network_config.name is not None:
            content["loose"] = {name: tensor.cpu() for name, tensor in loose_tensors(self.network).items()}
            content["probe"] = probe(self.network, self.setup.observation.stored_length)
        with replacing(path) as partial, partial.open("wb") as file:
            try:
                torch.save(content, file)
            except RuntimeError as error:  # after a failed write, torch fails again while it closes the archive
                if isinstance(error.__context__, OSError):
                    raise error.__context__ from None
                raise


def checkpoint_file(path: str | PathLike[str]) -> Path:
    """A run folder stands for its best checkpoint."""
    path = Path(path).expanduser()
    return path / BEST_CHECKPOINT if path.is_dir() else path


def load_checkpoint(path: str | PathLike[str]) -> Checkpoint:
    """Read a checkpoint file, or the best one of a run folder. The network is on the CPU."""
    path = checkpoint_file(path)
    with naming(path):
        if not path.exists():
            raise LabError("no such checkpoint")
        content = _read(path)
        try:
            with as_saved(content.get("code", {}), path):
                checkpoint = _restore(content)
            _check_outputs(checkpoint, content.get("probe"), path)
            return checkpoint
        except LabError:
            raise
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RuntimeError) as error:
            raise LabError(f"the checkpoint is damaged ({type(error).__name__}: {error})".split("\n")[0]) from error


def load_weights(path: str | Path, network: nn.Module, observation: Observation) -> None:
    """Give ``network``, which reads ``observation``, the weights of a checkpoint."""
    loaded = load_checkpoint(path)
    weights = widened(loaded.network.state_dict(), loaded.setup.observation, observation)
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        layout = loaded.setup.observation.layout
        hint = "" if layout == observation.layout else f" (it has observation.layout={layout})"
        advice = f"match observation and agent.network{hint}"
        raise LabError(f"{path}: its network differs from this run's; {advice}") from error
    set_loose_tensors(network, loose_tensors(loaded.network))
    if (horizon := getattr(loaded.setup.observation, "horizon", None)) != getattr(observation, "horizon", None):
        note_once(f"{path}: it was trained with observation.horizon={horizon}, and may play worse with another")


def shipped_checkpoint(mask: str, agent: str = "dqn") -> Path:
    """The file that comes with the package for a mask and a learner."""
    folder = Path(str(files("flatland_rl_lab.checkpoints")))
    path = folder / f"{agent}-{mask}.pt"
    if not path.is_file():
        masks = ", ".join(sorted(file.stem.removeprefix(f"{agent}-") for file in folder.glob(f"{agent}-*.pt")))
        raise LabError(f"no checkpoint is shipped for mask={mask} (only for {masks}); train one and pass checkpoint=")
    return path


def _restore(content: dict[str, Any]) -> Checkpoint:
    check_format("checkpoint format", content.get("format"), FORMAT, oldest=1)
    setup = restore_setup(content["setup"])
    check_format("observation layout", content["observation_layout"], setup.observation.layout)
    config = NetworkConfig(**content["network"])
    is_own = config.name is not None
    with _WeightLimit(_count_weights(content["weights"], is_own) + is_own * _SCRATCH_WEIGHTS):
        network = config.build(setup, content["notes"].get("seed", 0)).eval()
    network.load_state_dict(content["weights"])
    set_loose_tensors(network, content.get("loose", {}))
    check_range("temperature", temperature := content.get("temperature", 0.0), 0)
    return Checkpoint(content["agent"], setup, config, network, content["notes"], content["learner"], temperature)


def _check_outputs(checkpoint: Checkpoint, saved: torch.Tensor | None, path: Path) -> None:
    if saved is not None:
        outputs = probe(checkpoint.network, checkpoint.setup.observation.stored_length)
        if outputs is None or not torch.allclose(outputs, saved, rtol=1e-3, atol=1e-4, equal_nan=True):
            note_once(
                f"{path}: {checkpoint.network_config.name} does not compute what it did in training. Its code has "
                "changed, or code or a value that it uses, or it keeps something other than in tensors"
            )


def _count_weights(weights: dict[str, torch.Tensor], is_own: bool) -> int:
    """A user's own network may hold infinities, as in an attention mask."""
    if any(tensor.nbytes > tensor.untyped_storage().nbytes() or 0 in tensor.shape[1:] for tensor in weights.values()):
        raise LabError("the checkpoint is damaged: a tensor claims more numbers than it holds")
    if not all((~tensor.isnan() if is_own else tensor.isfinite()).all() for tensor in weights.values()):
        raise LabError("the checkpoint is damaged: some of its weights are not finite")
    return sum(tensor.numel() for tensor in weights.values())


class _WeightLimit(TorchFunctionMode):
    """Stops a network from being built larger than its saved weights, since a few bytes can describe a huge one.

    A trial build on the meta device would do too, but takes over a second to import torch's compiler.
    """

    def __init__(self, weights: int) -> None:
        super().__init__()
        self._left = weights

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if function is torch.empty:
            self._left -= function(*args, **kwargs | {"device": "meta"}).numel()
            if self._left < 0:
                raise LabError("the checkpoint is damaged: its network needs more weights than it holds")
        return function(*args, **kwargs)


def _read(path: Path) -> dict[str, Any]:
    size = file_size(path)
    try:
        with ZipFile(path) as archive:  # torch believes the sizes in it, and tests no checksum
            if sum(member.file_size for member in archive.infolist()) > size or archive.testzip():
                raise BadZipFile
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch raises a dozen kinds for files that are not its own
        raise LabError("not a checkpoint, or one that is damaged or cut short") from error
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise LabError("a torch file, but not a flatland-rl-lab checkpoint")
    return content
