"""What all environments make of their arguments."""

from dataclasses import replace
from typing import Any

from flatland_rl_lab.envs.observations import GlobalObservation
from flatland_rl_lab.envs.observations.stock import GivenBuilder
from flatland_rl_lab.envs.setup import Setup, setup_of_arguments
from flatland_rl_lab.envs.supply import SMALL_MAPS, Scenarios, as_source, example_of, largest_sides
from flatland_rl_lab.scenarios import MapPool, ScenarioSource
from flatland_rl_lab.tasks import load_task


def source_and_setup(scenarios: Scenarios, settings: dict[str, Any]) -> tuple[ScenarioSource, Setup]:
    """``settings`` are ``task`` and the fields of `Setup`. The observation may also be a stock Flatland builder."""
    if scenarios is None and settings.get("task") is not None:
        scenarios = MapPool(**load_task(settings["task"]).settings["env"]["maps"])
    source, observation = as_source(scenarios), settings.get("observation")
    if hasattr(observation, "get_many"):
        settings = settings | {"observation": GivenBuilder(observation, example_of(source))}
    setup = setup_of_arguments(settings)
    if isinstance(view := setup.observation, GlobalObservation):
        if scenarios is None:  # the default maps are made to fit it
            source = replace(SMALL_MAPS, max_side=min(max(min(view.height, view.width), 20), SMALL_MAPS.max_side))
        elif observation == view.name:  # and it is made to fit any others
            height, width = largest_sides(source)
            setup = replace(setup, observation=GlobalObservation(max(view.height, height), max(view.width, width)))
    return source, setup
