"""sb3-contrib's MaskablePPO on ``FlatlandLab-v0``. Its actor is our network, so its checkpoints are like any other."""

from dataclasses import dataclass, field
from typing import Any

from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import AgentConfig, Learner, Task
from flatland_rl_lab.agents.validation import summarise
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.errors import LabError, check_range

_SB3_FIGURES = ("loss", "value_loss", "entropy_loss", "approx_kl", "explained_variance")


@dataclass(frozen=True)
class PpoConfig(AgentConfig):
    """conf/agent/ppo.yaml explains the settings."""

    name = "ppo"

    decisions: int = 200_000
    envs: int = 32
    rollout: int = 128
    batch_size: int = 512
    epochs: int = 4
    learning_rate: float = 1e-3
    gamma: float = 0.9
    gae_lambda: float = 0.5
    entropy: float = 0.003
    value_scale: float = 5.0
    network: NetworkConfig = field(default_factory=NetworkConfig)

    def __post_init__(self) -> None:
        for setting in ("decisions", "epochs"):
            check_range(f"agent.{setting}", getattr(self, setting), 1)
        for setting in ("learning_rate", "gamma", "gae_lambda", "entropy"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        check_range("agent.envs", self.envs, 1, 1024)
        check_range("agent.rollout", self.rollout, 2, 4096)
        check_range("agent.batch_size", self.batch_size, 2, self.envs * self.rollout)
        check_range("agent.value_scale", self.value_scale, 1e-6)

    def learner(self, task: Task) -> "PpoLearner":
        self.network.check_trainable()
        if self.network.state == "convolutional":
            raise LabError("agent=ppo takes observations that are vectors, and so not observation=global")
        return PpoLearner(self, task)


class PpoLearner(Learner):
    config: PpoConfig

    def __init__(self, config: PpoConfig, task: Task) -> None:
        from flatland_rl_lab.agents.ppo_model import new_model  # SB3 takes a second to import

        self.config, self.task, self.total = config, task, config.decisions
        self.network = config.network.build(task.setup, task.seed).to(task.device)
        self.model = new_model(config, task, self.network)
        self.decisions = 0

    def prepare(self) -> None:
        self.model.set_random_seed((self.task.seed + self.decisions) % 2**32)

    def learn(self, until: int) -> dict[str, float]:
        finished: list[Outcome] = []

        def note_episodes(local: dict[str, Any], _: Any) -> bool:
            ended = [info for info in local["infos"] if "terminal_observation" in info]
            finished.extend(Outcome(*(info[name] for name in Outcome._fields)) for info in ended)
            return True

        rate = self.config.learning_rate * (1 - self.decisions / self.total)
        self.model.lr_schedule = lambda _: rate
        try:
            self.model.learn(until - self.decisions, note_episodes, log_interval=10**9, reset_num_timesteps=False)
        except ValueError:  # what torch's distributions make of weights that are not finite
            self.check_finite({})
            raise
        self.decisions = self.model.num_timesteps
        figures = {f"train/{name}": float(self.model.logger.name_to_value[f"train/{name}"]) for name in _SB3_FIGURES}
        return figures | {
            f"episodes/{name}": value for name, value in (summarise(finished) if finished else {}).items()
        }

    def state(self) -> dict[str, Any]:
        policy = self.model.policy
        return {"decisions": self.decisions, "policy": policy.state_dict(), "optimizer": policy.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.decisions = self.model.num_timesteps = state["decisions"]
        self.model.policy.load_state_dict(state["policy"])
        self.model.policy.optimizer.load_state_dict(state["optimizer"])
