"""DAgger (Ross, Gordon and Bagnell, 2011) in plain torch: clone the teacher, then learn its labels on your own play.

python examples/dagger.py --task interlocked
"""

import argparse

import numpy as np
import torch
from torch import nn

import flatland_rl_lab as lab

BATCH_SIZE = 256


def fit(network, lessons, examples):
    """Cross-entropy over the allowed actions, on so many examples drawn from all lessons so far."""
    observations, masks, labels = (
        torch.as_tensor(np.concatenate([lesson[name] for lesson in lessons]))
        for name in ("observations", "action_masks", "labels")
    )
    optimizer = torch.optim.Adam(network.parameters(), 1e-3)
    for rows in torch.randint(len(labels), (examples // BATCH_SIZE, BATCH_SIZE)):
        logits = network(observations[rows]).masked_fill(~masks[rows], -1e9)
        optimizer.zero_grad()
        nn.functional.cross_entropy(logits, labels[rows]).backward()
        optimizer.step()


def train(task, decisions, rounds=3, seed=0, workers=None):
    torch.manual_seed(seed)
    episodes = max(decisions // 60_000, 1)
    settings = {"max_trains": min(decisions // 200, 100), "workers": workers}
    lessons = [lab.demonstrations(task, episodes, seed=seed, **settings).transitions()]
    features = lessons[0]["observations"].shape[1]
    network = nn.Sequential(nn.Linear(features, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU(), nn.Linear(128, 3))

    @torch.no_grad()
    def act(observations, masks):
        return np.where(masks, network(torch.as_tensor(observations)).numpy(), -np.inf).argmax(axis=1)

    for number in range(1, rounds):
        fit(network, lessons, decisions // rounds)
        labelled = lab.demonstrations(task, episodes, driver=act, seed=seed * rounds + number, **settings)
        lessons.append(labelled.transitions())
        agreement = np.mean(lessons[-1]["actions"] == lessons[-1]["labels"])
        arrived = np.mean([each.outcome.arrived / each.outcome.trains for each in labelled.episodes])
        print(f"round {number}: {arrived:.0%} arrived, and the teacher agrees with {agreement:.0%} of the choices")
    fit(network, lessons, decisions // rounds)
    return lab.as_policy(act, task=task, name="DAgger")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="interlocked")
    parser.add_argument("--decisions", type=int, default=1_000_000, help="labelled examples to learn from in all")
    options = parser.parse_args()
    lab.score(train(options.task, options.decisions), options.task)
