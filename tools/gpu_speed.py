"""Measures how fast ``experiment=gpu`` learns, with the DQN and with IPPO. ``make test-gpu`` ends with this.

    python tools/gpu_speed.py [--device cuda] [--seconds 30] [--check]

``--device cpu`` rehearses it with the same network and a few episodes. ``--check`` only sees that the device is there.
"""

import argparse
import sys
import tempfile
import time
from typing import Any

import flatland_rl_lab as lab
from flatland_rl_lab.agents.acting.devices import device_name, pick_device
from flatland_rl_lab.workers import available_cores

AIM = 300_000
"""Decisions a second."""
REHEARSAL: dict[str, Any] = {"agent.envs": 32, "agent.rollout": 32, "agent.batch_size": 256, "env.maps.networks": 4}
REHEARSAL |= {"agent.decisions": 200_000}


def measure(agent: str, device: str, seconds: float) -> str:
    """Collecting and learning together, at full traffic. The clock starts once the first updates have been made."""
    marks: list[tuple[float, float]] = []

    def note(metrics: dict[str, float]) -> bool:
        if "train/loss" in metrics:
            marks.append((time.perf_counter(), metrics["decisions"]))
        return len(marks) < 2 or marks[-1][0] - marks[0][0] < seconds

    settings: dict[str, Any] = {
        "agent.curriculum": 0.0,
        "validation.times": 1,
        "validation.maps": 2,
        "validation.unseen": False,
    }
    if device == "cpu":
        settings |= REHEARSAL | ({"agent.warmup": 1024, "agent.replay.capacity": 50_000} if agent == "dqn" else {})
    with tempfile.TemporaryDirectory() as out:
        run = lab.train(
            task="interlocked", agent=agent, experiment="gpu", device=device, callback=note, out=out, **settings
        )
        weights = sum(parameter.numel() for parameter in run.network.parameters())
    (began, before), (ended, after) = marks[0], marks[-1]
    return f"{agent}: {(after - before) / (ended - began):,.0f} decisions a second, with {weights:,} weights"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--seconds", type=float, default=30, help="for each learner")
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    try:
        name = device_name(pick_device(options.device))
    except lab.LabError as error:
        cause = str(error).removesuffix("; use device=auto")
        sys.exit(f"error: {cause}. To rehearse without a GPU: make test-gpu DEVICE=cpu")
    if not options.check:
        lines = [measure(agent, options.device, options.seconds) for agent in ("dqn", "ippo")]
        aim = "a rehearsal at a small size" if options.device == "cpu" else f"the aim is {AIM:,}"
        print(f"\nexperiment=gpu on {name} with {available_cores()} cores; {aim}", *lines, sep="\n")


if __name__ == "__main__":
    main()
