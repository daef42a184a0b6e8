"""The shipped network as an ONNX file, played by ONNX Runtime."""

import numpy as np
import onnxruntime
import torch

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint

checkpoint = load_checkpoint(shipped_checkpoint("interlocked"))  # or the path of your run
example = torch.zeros(2, *checkpoint.setup.observation.space().shape)
torch.onnx.export(checkpoint.network, (example,), "network.onnx", dynamic_shapes=[{0: "batch"}], external_data=False)
session = onnxruntime.InferenceSession("network.onnx")


def act(observations, masks):
    (outputs,) = session.run(None, {"observations": observations})
    return np.where(masks, outputs, -np.inf).argmax(axis=1)


table = lab.evaluate(act, "round2/Test_0", task="interlocked", baselines=["dqn"], engine="twin")
