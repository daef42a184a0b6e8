"""What was typed on the command line."""

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser

from flatland_rl_lab.api.settings.schemas import leaves


def typed_keys() -> set[str]:
    """The dotted keys of the running job's overrides, with those inside a group such as ``env.maps={speeds:1}``."""
    overrides = OverridesParser.create().parse_overrides(list(HydraConfig.get().overrides.task))
    return {key for key, _, _ in leaves({override.key_or_group: override.value() for override in overrides})}
