"""What was typed on the command line."""

from typing import cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from flatland_rl_lab.api.settings.schemas import flat


def typed_overrides() -> list[str]:
    """Those of the running job, with any ``${...}`` left as it was typed."""
    return cast(list[str], OmegaConf.to_container(HydraConfig.get().overrides.task))


def typed_keys() -> set[str]:
    """Their dotted keys, with those inside a group such as ``env.maps={speeds:1}``."""
    overrides = OverridesParser.create().parse_overrides(typed_overrides())
    return set(flat({override.key_or_group: override.value() for override in overrides}))
