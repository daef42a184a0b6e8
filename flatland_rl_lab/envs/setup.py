"""The settings that make an environment out of a scenario."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from flatland_rl_lab._plugins.registry import as_part, find_class
from flatland_rl_lab._plugins.settings import described, from_saved_settings
from flatland_rl_lab.envs.observations import OBSERVATIONS, Observation, TreeObservation
from flatland_rl_lab.envs.rewards import REWARDS, Reward, SocialReward
from flatland_rl_lab.errors import check_choice, check_range, note_once
from flatland_rl_lab.masks import MASKS, Mask, as_mask
from flatland_rl_lab.scenarios.reward_factors import RewardFactors, as_reward_factors
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.tasks.guessing import ENV_MASK, nearest_task, notice

PARTS: dict[str, Any] = {
    "mask": (MASKS, Mask),
    "observation": (OBSERVATIONS, Observation),
    "reward": (REWARDS, Reward),
}
"""For each, the built-in classes by name, and their base."""


@dataclass(frozen=True)
class Setup:
    """What turns a scenario into an environment. Its fields are the keyword arguments of every environment."""

    mask: Mask = field(default_factory=lambda: as_mask(ENV_MASK))
    observation: Observation = field(default_factory=TreeObservation)
    reward: Reward = field(default_factory=SocialReward)
    action_mapping: bool = True
    """Actions are left, right and stop (thesis §6.8.7). Otherwise they are Flatland's five."""
    decisions_only: bool = True
    """Ask a train only where it has a choice (§6.8.8). Otherwise ask it on every step on which it can move."""
    patience: int = 8
    """With ``decisions_only``: the steps after which a train that has not moved is asked again."""
    rewards: RewardFactors | None = None
    """The penalties of Flatland's score, which the masks and ``reward`` go by. By default each scenario's own."""

    def __post_init__(self) -> None:
        check_range("env.patience", self.patience, 1, 10_000)
        if self.rewards is not None:
            object.__setattr__(self, "rewards", as_reward_factors(self.rewards))

    @classmethod
    def of(
        cls,
        mask: Mask | str | None = None,
        observation: Observation | str | None = None,
        reward: Reward | str | None = None,
        *,
        task: str | None = None,
        **options: Any,
    ) -> "Setup":
        """The setup of a ``task``, or else the default one, with what is given changed. Parts may be given by name."""
        for option in options:
            check_choice("an environment setting", option, ["task", *(setting.name for setting in fields(cls))])
        setup = cls()
        if task is not None:
            settings = load_task(task).settings
            setup = restore_setup(settings | settings["env"])
        for group, part in zip(PARTS, (mask, observation, reward), strict=True):
            if part not in (None, getattr(setup, group).name):
                options[group] = as_part(group, part, *PARTS[group])
        return replace(setup, **options)

    @property
    def actions(self) -> int:
        return 3 if self.action_mapping else 5


def setup_of_arguments(settings: dict[str, Any]) -> Setup:
    """`Setup.of` a user's arguments. If they name neither a task nor a mask, it says what was taken."""
    setup = Setup.of(**settings)
    if settings.get("task") is None and settings.get("mask") is None:
        note_once(notice(nearest_task(setup.mask.name)))
    return setup


def describe_setup(setup: Setup) -> dict[str, Any]:
    """``setup`` as plain data."""
    values = {setting.name: getattr(setup, setting.name) for setting in fields(setup)}
    values["rewards"] = None if setup.rewards is None else asdict(setup.rewards)
    return values | {group: described(values[group]) for group in PARTS}


def restore_setup(description: dict[str, Any]) -> Setup:
    """The reverse of `describe_setup`. It imports nothing."""
    values = {setting.name: description[setting.name] for setting in fields(Setup) if setting.name in description}
    for group in PARTS:
        settings = dict(description[group])
        values[group] = from_saved_settings(find_class(group, settings.pop("name"), *PARTS[group]), settings)
    if values.get("rewards") is not None:
        values["rewards"] = RewardFactors(**values["rewards"])
    return Setup(**values)
