"""What a network asks for, and how it is given that.

It asks by the names of the arguments that its ``forward`` needs after the observations. Learners store flat vectors,
and hooks turn those into what was asked for. So ``network(stored)`` works wherever a network goes.
"""

from functools import partial
from inspect import Parameter, signature
from typing import Any

import torch
from torch import Tensor, nn

from flatland_rl_lab.envs.observations import Observation
from flatland_rl_lab.errors import LabError

MEMORY, TOKENS, PADDING = INPUTS = ("memory", "tokens", "padding")
_MOST_MEMORY = 2**16
_Call = tuple[tuple[Any, ...], dict[str, Any]]


def inputs_of(kind: type[nn.Module]) -> list[str]:
    """The arguments of ``forward`` that have no default, apart from the observations."""
    _self, *arguments = signature(kind.forward).parameters.values()
    named = [each for each in arguments[1:] if each.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)]
    return [each.name for each in named if each.default is Parameter.empty]


def memory_size_of(network: nn.Module) -> int:
    return int(vars(network).get("_kept_memory", 0))


def run(network: nn.Module, observations: Tensor, memories: Tensor) -> tuple[Tensor, Tensor]:
    """The outputs and the next memories. For a network with no memory, ``memories`` has no columns."""
    if memories.shape[1]:
        outputs, memories = network(observations, memory=memories)
        return outputs, memories
    return network(observations), memories


def connect(network: nn.Module, observation: Observation, name: str, *, expands: bool) -> None:
    """Check what the network asks for, and add the hooks that supply it. ``expands`` if the space is not flat."""
    inputs = inputs_of(type(network))
    if unknown := [each for each in inputs if each not in INPUTS]:
        raise LabError(
            f"agent.network: the forward of {name} needs {unknown[0]!r}; "
            f"after the observations it may ask for {', '.join(INPUTS)}"
        )
    if MEMORY in inputs:
        size = getattr(network, "memory_size", None)
        if not (isinstance(size, int) and 0 < size <= _MOST_MEMORY):
            raise LabError(f"agent.network: {name} asks for memory, so its memory_size must be 1 to {_MOST_MEMORY}")
        vars(network)["_kept_memory"] = size
    if observation.token_shape[0]:
        wanted = [each for each in inputs if each != MEMORY]
        network.register_forward_pre_hook(
            partial(_split_tokens, observation.stored_length, observation.token_shape, wanted), with_kwargs=True
        )
    if expands:
        network.register_forward_pre_hook(partial(_expand_inputs, observation))
    kinds = {parameter.dtype for parameter in network.parameters()}
    if kinds == {torch.float16}:
        raise LabError(f"agent.network: {name} has float16 weights, too coarse to learn with; use float32")
    if kinds in ({torch.float64}, {torch.bfloat16}):
        network.register_forward_pre_hook(_inputs_as_weights, with_kwargs=True)
        network.register_forward_hook(_outputs_as_float32)


def check_has_tokens(observation: Observation, name: str) -> None:
    if not observation.token_shape[0]:
        raise LabError(
            f"agent.network: {name} reads other trains as tokens, which observation={observation.name} does not give; "
            "on the task free or interlocked, use observation=tokens, or an ExtendedRoutes with tokens=8"
        )


def _split_tokens(
    length: int, shape: tuple[int, int], wanted: list[str], _: nn.Module, inputs: Any, named: Any
) -> _Call | None:
    stored, *others = inputs
    if stored.shape[1] < length:
        return None  # the caller has split them
    vectors, tokens = stored[:, : -shape[0] * shape[1]], stored[:, -shape[0] * shape[1] :].unflatten(1, shape)
    given = {TOKENS: tokens, PADDING: tokens[..., 0] == 0}
    return (vectors, *others), named | {name: given[name] for name in wanted}


def _expand_inputs(observation: Observation, _: nn.Module, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
    """To members of the observation's space."""
    given, *others = inputs
    if given.dim() > 2:
        return inputs
    return torch.from_numpy(observation.expand(given.cpu().numpy())).to(given.device), *others


def _inputs_as_weights(network: nn.Module, inputs: tuple[Any, ...], named: dict[str, Any]) -> _Call:
    cast = partial(_as_type, next(network.parameters()).dtype)
    return tuple(map(cast, inputs)), {name: cast(each) for name, each in named.items()}


def _outputs_as_float32(network: nn.Module, inputs: tuple[Tensor], outputs: Any) -> Any:
    cast = partial(_as_type, torch.float32)
    return tuple(map(cast, outputs)) if isinstance(outputs, tuple) else cast(outputs)


def _as_type(kind: torch.dtype, value: Any) -> Any:
    return value.to(kind) if isinstance(value, Tensor) and value.is_floating_point() else value
