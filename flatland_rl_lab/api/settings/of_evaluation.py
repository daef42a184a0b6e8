"""The mask of an evaluation: the policy's own, but for the settings that were given."""

import sys
from typing import Any

from flatland_rl_lab.api.settings.arguments import Request
from flatland_rl_lab.masks import MASKS, POLICY_MASK, CprMask, PlannedMask
from flatland_rl_lab.settings import saved_settings


def changes_to_mask(request: Request) -> Any:
    """The group ``mask``, less the defaults that came along with the name of a built-in one."""
    group = request.values.get("mask")
    if not isinstance(group, dict) or not isinstance(name := group.get("name"), str) or name not in MASKS:
        return group
    defaults = saved_settings(MASKS[name]())
    return {
        key: value
        for key, value in group.items()
        if f"mask.{key}" in request.typed or key not in defaults or value != defaults[key]
    }


def mask_settings(request: Request) -> Any:
    """The whole group, as the folder saves it."""
    values, changes = request.values, changes_to_mask(request)
    if not isinstance(changes, dict):
        return changes
    own = {"name": CprMask.name if values["policy"] == "cpr" else POLICY_MASK}
    if values["policy"] == "dqn" and values["checkpoint"] is not None:
        from flatland_rl_lab.agents.checkpoint import load_checkpoint  # torch takes seconds to import

        mask = load_checkpoint(str(values["checkpoint"])).setup.mask
        own = {"name": mask.name, **saved_settings(mask)}
    settings = (own if changes.get("name", own["name"]) == own["name"] else {}) | changes
    if settings["name"] == PlannedMask.name and "effort" in changes and "policy_effort" not in changes:
        print("mask.effort is for training. A policy searches with mask.policy_effort", file=sys.stderr)
    return values["mask"] | settings
