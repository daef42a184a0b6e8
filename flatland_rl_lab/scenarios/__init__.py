"""What is to be solved: scenarios, and the files and generators that they come from."""

from flatland_rl_lab.scenarios.formats.loading import load_scenario, load_scenarios
from flatland_rl_lab.scenarios.formats.text_drawing import grid_from_drawing
from flatland_rl_lab.scenarios.generators.line_generator import LEVELS, LineGenerator, Service
from flatland_rl_lab.scenarios.generators.pool import MapPool
from flatland_rl_lab.scenarios.reward_factors import RewardFactors, UnknownRewardsWarning
from flatland_rl_lab.scenarios.scenario import Scenario, ScenarioSource, UnservedWarning
from flatland_rl_lab.scenarios.suites.by_name import load_cases, round2_suite
from flatland_rl_lab.scenarios.suites.published import Published, published_round2
from flatland_rl_lab.scenarios.track import Position
from flatland_rl_lab.scenarios.trains import DepartureDelays, Malfunctions, Stop, Train

__all__ = [
    "LEVELS",
    "DepartureDelays",
    "LineGenerator",
    "Malfunctions",
    "MapPool",
    "Position",
    "Published",
    "RewardFactors",
    "Scenario",
    "ScenarioSource",
    "Service",
    "Stop",
    "Train",
    "UnknownRewardsWarning",
    "UnservedWarning",
    "grid_from_drawing",
    "load_cases",
    "load_scenario",
    "load_scenarios",
    "published_round2",
    "round2_suite",
]
