"""The settings of a run that is resumed, be it training or an evaluation."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from flatland_rl_lab.api.settings.layers import NOT_SAVED, Request
from flatland_rl_lab.api.settings.schemas import leaves
from flatland_rl_lab.errors import LabError


def folder_to_resume(request: Request) -> Path:
    folder, out = Path(str(request.values["resume"])).expanduser(), request.values["out"]
    if out is not None and Path(str(out)).expanduser().resolve() != folder.resolve():
        raise LabError("resume= carries on in the run's own folder; omit out=")
    return folder


def resumed_settings(request: Request, saved: dict[str, Any], may_change: Collection[str] = ()) -> dict[str, Any]:
    """The ``saved`` settings. The request may repeat any of them, but give another value only to a few."""
    places = {key: group for key, group, _ in leaves(saved)}
    for key, group, name in leaves(request.values):
        is_typed = key in request.typed or key.removesuffix(".name") in request.typed  # mask=cpr sets mask.name
        if not is_typed or key.partition(".")[0] in NOT_SAVED:
            continue
        if key not in places:
            raise LabError(f"{key} is not a setting of the run to be resumed")
        if key not in may_change and group[name] != places[key][name]:
            raise LabError(
                f"{key}={group[name]} cannot change on resume, or in a repeat; the run has {places[key][name]}"
            )
        places[key][name] = group[name]
    return saved | {key: request.values[key] for key in NOT_SAVED}
