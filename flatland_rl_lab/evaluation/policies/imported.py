"""Anybody's policy, by import path. As for Flatland's runner, any class with ``act_many`` will do."""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

from flatland.core.env_observation_builder import ObservationBuilder
from flatland.core.policy import Policy
from flatland.envs.rail_env import RailEnv
from flatland.envs.rail_env_action import RailEnvActions
from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab._plugins.registry import import_object
from flatland_rl_lab._plugins.settings import construct
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.policies.mirroring import ActManyError, FullObservations, observed_env


def acting_of(policy: Any) -> Callable[[Sequence[int], list[Any]], Any]:
    """Its ``act_many``. Flatland's runner passes the observations by name, and a policy may insist on that."""
    try:
        signature(policy.act_many).bind("handles", "observations")
    except TypeError:
        return lambda handles, observations: policy.act_many(handles, observations=observations)
    return policy.act_many


class ObservingPolicy(RailEnvPolicy):
    """Takes ``FullEnvObservation``, and feeds another policy with the observations that it was made for."""

    def __init__(self, policy: Policy, builder: ObservationBuilder) -> None:
        self._policy, self._builder = policy, builder
        self.policy_name = getattr(policy, "policy_name", "") or type(policy).__name__
        self._episode_key: tuple[RailEnv, int] | None = None

    def act(self, observation: Any, **_: Any) -> RailEnvActions:
        raise ActManyError

    def act_many(self, handles: Sequence[int], observations: FullObservations, **_: Any) -> dict[int, RailEnvActions]:
        rail_env = observed_env(observations)
        if self._episode_key != (rail_env, rail_env.num_resets):
            self._builder.reset(rail_env)
            self._episode_key = rail_env, rail_env.num_resets
        built = self._builder.get_many(handles)
        return acting_of(self._policy)(handles, [built[handle] for handle in handles])


class RenewedPolicy(RailEnvPolicy):
    """Takes ``FullEnvObservation``, and has each episode played by a new policy, which knows nothing of the others."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self._policy = make, make()
        self.policy_name = getattr(self._policy, "policy_name", "") or type(self._policy).__name__
        self.mask_name = getattr(self._policy, "mask_name", "")
        self._episode_key: tuple[RailEnv, int] | None = None

    def act(self, observation: Any, **_: Any) -> RailEnvActions:
        raise ActManyError

    def act_many(self, handles: Sequence[int], observations: FullObservations, **_: Any) -> dict[int, RailEnvActions]:
        rail_env = observed_env(observations)
        if self._episode_key not in (None, (rail_env, rail_env.num_resets)):
            self._policy = self._make()
        self._episode_key = rail_env, rail_env.num_resets
        return acting_of(self._policy)(handles, list(observations))


def given_policy(setting: str, policy: Any, builder: ObservationBuilder | None) -> Any:
    """From an object or a class with ``act_many``. A class is built anew for each episode, as one by import path is."""
    if isinstance(policy, type):
        return RenewedPolicy(lambda: given_policy(setting, construct(setting, policy, {}), builder))
    return policy if builder is None else ObservingPolicy(policy, builder)


def import_policy(path: str, seed: int, obs_builder: str | None = None, **options: Any) -> RailEnvPolicy:
    """The class at ``path``, built with ``options``, and with ``seed`` if it has an argument of that name."""
    policy_class = _class_with("act_many", "policy", path)
    if "seed" in signature(policy_class).parameters:
        options["seed"] = seed
    policy = _instance("policy", path, policy_class, options)
    if obs_builder is None:
        return policy
    builder_class = _class_with("get_many", "obs_builder", obs_builder)
    return ObservingPolicy(policy, _instance("obs_builder", obs_builder, builder_class, {}))


def _class_with(method: str, setting: str, path: str) -> type:
    found = import_object(setting, path)
    if not (isinstance(found, type) and hasattr(found, method)):
        raise LabError(f"{setting}: {path} is not a class with the method {method}")
    return found


def _instance(setting: str, path: str, found: type, arguments: dict[str, Any]) -> Any:
    try:
        signature(found).bind(**arguments)
    except TypeError as error:
        raise LabError(f"{setting}: cannot build {path}: {error}") from None
    return found(**arguments)
