"""Our policies as classes that need no arguments, which is how Flatland's own tools build a policy.

    flatland-trajectory-generate-from-policy --policy flatland_rl_lab.policies.Dqn ...

To fix other settings, subclass one and give it ``options``.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from flatland.envs.rail_env_action import RailEnvActions
from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab.evaluation.policies.by_name import load_policy
from flatland_rl_lab.evaluation.policies.mirroring import FullObservations


class NamedPolicy(RailEnvPolicy):
    """``load_policy(name, **options)``."""

    name: ClassVar[str]
    options: ClassVar[Mapping[str, Any]] = {}

    def __init__(self) -> None:
        self._policy = load_policy(self.name, **self.options)
        self.mask_name = self._policy.mask_name

    def act(self, observation: Any, **_: Any) -> RailEnvActions:
        return self._policy.act(observation)

    def act_many(self, handles: Sequence[int], observations: FullObservations, **_: Any) -> dict[int, RailEnvActions]:
        return self._policy.act_many(handles, observations)


class Dqn(NamedPolicy):
    """``policy=dqn``"""

    name = "dqn"


class Ippo(NamedPolicy):
    """``policy=ippo``"""

    name = "ippo"


class Threshold(NamedPolicy):
    """``policy=threshold``"""

    name = "threshold"


class Greedy(NamedPolicy):
    """``policy=greedy``"""

    name = "greedy"


class Random(NamedPolicy):
    """``policy=random``"""

    name = "random"


class Cpr(NamedPolicy):
    """``policy=cpr``"""

    name = "cpr"


class Planner(NamedPolicy):
    """``policy=planner``"""

    name = "planner"


class Teacher(NamedPolicy):
    """``policy=teacher``"""

    name = "teacher"
