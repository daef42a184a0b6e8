"""A torch network as an `Inference`."""

from itertools import chain

import torch
from torch import nn

from flatland_rl_lab._jit import Floats
from flatland_rl_lab.agents.acting.choosers import NetworkRule
from flatland_rl_lab.agents.acting.inference import Array, Inference, OnCpu
from flatland_rl_lab.agents.compiled.inference import CompiledInference
from flatland_rl_lab.agents.compiled.weights import as_weights, has_kernels
from flatland_rl_lab.agents.network.copies import copy_of, moved
from flatland_rl_lab.agents.network.inputs import memory_size_of, run


class TorchInference(OnCpu):
    episodes_at_once = 40

    def __init__(self, network: nn.Module) -> None:
        self.network, self.memory_size = network.eval(), memory_size_of(network)

    @torch.no_grad()
    def __call__(self, observations: Floats, memories: Floats) -> tuple[Floats, Floats]:
        outputs, kept = run(self.network, torch.from_numpy(observations), torch.from_numpy(memories))
        return outputs.numpy(), kept.numpy()


class DeviceInference(TorchInference):
    """Observations and memories stay on the device. Only the outputs come back."""

    episodes_at_once = 1000

    @torch.no_grad()
    def __call__(self, observations: Array, memories: Array) -> tuple[Floats, Array]:
        outputs, kept = run(self.network, observations, memories)
        return outputs.cpu().numpy(), kept

    def put(self, array: Array) -> Array:
        return torch.as_tensor(array).to(device_of(self.network))

    def zeros(self, *shape: int) -> Array:
        return torch.zeros(shape, device=device_of(self.network))


def device_of(network: nn.Module) -> torch.device:
    return next(chain(network.parameters(), network.buffers())).device


def inference_of(network: nn.Module, *, compiled: bool = True) -> Inference:
    """``compiled`` allows the compiled network to stand in, if it can."""
    if compiled and has_kernels(network):
        return CompiledInference(as_weights(network))
    return TorchInference(network) if device_of(network).type == "cpu" else DeviceInference(network)


def snapshot(network: nn.Module, *, compiled: bool = True, on_cpu: bool = True) -> Inference:
    """It does not change as the network learns. One that is ``on_cpu`` can be sent to a worker."""
    if not (compiled and has_kernels(network)):
        network = moved(copy_of(network), "cpu") if on_cpu else copy_of(network)
    return inference_of(network, compiled=compiled)


def network_rule(network: nn.Module, temperature: float = 0.0, *, compiled: bool = True) -> NetworkRule:
    return NetworkRule(inference_of(network, compiled=compiled), temperature)
