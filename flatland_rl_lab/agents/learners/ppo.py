"""sb3-contrib's MaskablePPO. Its actor is our network, so its checkpoints are like any other."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import AgentConfig, Learner, Task
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig
from flatland_rl_lab.agents.validation import episode_metrics
from flatland_rl_lab.envs.observations import GlobalObservation
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.errors import LabError, check_choice, check_range

_SB3_METRICS = ("loss", "value_loss", "entropy_loss", "approx_kl", "explained_variance")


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
    optimizer: OptimizerConfig = field(default_factory=OptimizerConfig)
    returns: str = "team"
    accelerate: bool = True

    def __post_init__(self) -> None:
        for setting in ("decisions", "epochs"):
            check_range(f"agent.{setting}", getattr(self, setting), 1)
        for setting in ("learning_rate", "gamma", "gae_lambda", "entropy"):
            check_range(f"agent.{setting}", getattr(self, setting), 0, 1)
        check_range("agent.envs", self.envs, 1, 1024)
        check_range("agent.rollout", self.rollout, 2, 4096)
        check_range("agent.batch_size", self.batch_size, 2, self.envs * self.rollout)
        check_range("agent.value_scale", self.value_scale, 1e-6)
        check_choice("agent.returns", self.returns, ("train", "team"))

    def learner(self, task: Task) -> "PpoLearner":
        self.network.check_trainable()
        if isinstance(task.setup.observation, GlobalObservation):
            raise LabError("agent=ppo takes observations that are vectors, and so not observation=global")
        return PpoLearner(self, task)


class PpoLearner(Learner):
    config: PpoConfig

    def __init__(self, config: PpoConfig, task: Task) -> None:
        from flatland_rl_lab.agents.learners.ppo_model import ActorAndCritic, new_model  # SB3 takes a second to import

        self.config, self.task, self.total = config, task, config.decisions
        self.network = task.build(config.network)
        self.model = new_model(
            task,
            partial(ActorAndCritic, self.network, width=config.network.width, value_scale=config.value_scale),
            config.optimizer,
            config.envs,
            per_train=config.returns == "train",
            learning_rate=config.learning_rate,
            n_steps=config.rollout,
            batch_size=config.batch_size,
            n_epochs=config.epochs,
            gamma=config.gamma,
            gae_lambda=config.gae_lambda,
            ent_coef=config.entropy,
        )
        self.decisions = 0

    def prepare(self) -> None:
        self.model.set_random_seed((self.task.seed + self.decisions) % 2**32)

    def learn(self, until: int) -> dict[str, float]:
        finished: list[tuple[Outcome, float]] = []

        def note_episodes(local: dict[str, Any], _: Any) -> bool:
            for info in local["infos"]:
                if "terminal_observation" in info:
                    finished.append((Outcome(*(info[name] for name in Outcome._fields)), info["episode"]["r"]))
            return True

        rate = self.config.learning_rate * (1 - self.decisions / self.total)
        self.model.lr_schedule = lambda _: rate
        try:
            self.model.learn(until - self.decisions, note_episodes, log_interval=10**9, reset_num_timesteps=False)
        except ValueError:  # what torch's distributions make of weights that are not finite
            self.check_finite({})
            raise
        self.decisions = self.model.num_timesteps
        metrics = {f"train/{name}": float(self.model.logger.name_to_value[f"train/{name}"]) for name in _SB3_METRICS}
        return metrics | episode_metrics(finished)

    def state(self) -> dict[str, Any]:
        policy = self.model.policy
        return {"decisions": self.decisions, "policy": policy.state_dict(), "optimizer": policy.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.decisions = self.model.num_timesteps = state["decisions"]
        self.model.policy.load_state_dict(state["policy"])
        self.model.policy.optimizer.load_state_dict(state["optimizer"])
