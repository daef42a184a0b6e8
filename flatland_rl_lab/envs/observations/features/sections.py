"""The features of one track section: the cells up to and including the next fork (thesis Table 33 and §6.8.6.3)."""

from flatland_rl_lab._jit import NEVER, NONE, Record, inline, inner, record
from flatland_rl_lab.envs.observations.features.scaling import nearness, saturating
from flatland_rl_lab.envs.observations.features.traffic import Traffic, foresees_conflict
from flatland_rl_lab.sim.railway import LEFT, RIGHT, Railway, distance
from flatland_rl_lab.sim.state import State, location, next_move

JOINING_REACH = 10
"""How many cells back a joining track is looked at."""

# A `_near` feature is the nearness of the first such thing, or 0. Slowness is 1 - speed, of the slowest train.
SECTION = record(
    exists="f4",
    length="f4",
    detour="f4",  # how much longer the best path through this section is than the shortest; 1 if there is none
    same_way="f4",
    opposite_way="f4",
    train_near="f4",
    conflict_near="f4",
    target_near="f4",
    other_target_near="f4",
    intersection_near="f4",  # a switch or crossing that offers no choice this way
    malfunction="f4",
    slowness="f4",
    starting="f4",
    joining="f4",
    joining_near="f4",
    joining_slowness="f4",
)


@inner
def describe_section(
    rail: Railway, state: State, traffic: Traffic, train: int, first: int, cells: int, section: Record
) -> tuple[int, int]:
    """Fill in the zeroed ``section`` that begins at node ``first``, ``cells`` cells from the train.

    Returns its fork, or `NONE` if it ends otherwise, and how far away that is.
    """
    journey, before = rail.journeys[train], cells - 1
    to_go = distance(rail, train, first)
    detour = cells + to_go - distance(rail, train, location(rail, state, train))
    section.exists = 1.0
    section.detour = 1.0 if to_go == NEVER else saturating(detour, 10.0)
    first_move = next_move(rail, state, train) - state.clock[0].now
    if state.trains[train].node == NONE:
        first_move += journey.steps_per_cell

    node = first
    while True:
        here = rail.nodes[node]
        _note_occupant(rail, state, train, node, cells, section)
        _note_place(rail, traffic, train, node, cells, first_move + (cells - 1) * journey.steps_per_cell, section)
        if here.merging != NONE:
            _note_joining(rail, state, train, here.merging, section)
        arrives = here.place == journey.target
        if arrives or here.exits[RIGHT] != NONE or here.exits[LEFT] == first or cells - before >= len(rail.nodes):
            break
        node, cells = here.exits[LEFT], cells + 1

    section.target_near = nearness(cells) if arrives else 0.0
    section.length = saturating(cells - before, 10.0)
    section.same_way = saturating(section.same_way, 2.0)
    section.opposite_way = saturating(section.opposite_way, 1.0)
    section.malfunction = saturating(section.malfunction, 20.0)
    section.starting = saturating(section.starting, 4.0)
    section.joining = saturating(section.joining, 2.0)
    return NONE if arrives or here.exits[RIGHT] == NONE else node, cells


@inline
def _note_occupant(rail: Railway, state: State, train: int, node: int, cells: int, section: Record) -> None:
    other = state.occupants[rail.nodes[node].cell]
    if other == NONE or other == train:
        return
    section.train_near = max(section.train_near, nearness(cells))
    section.malfunction = max(section.malfunction, state.trains[other].broken)
    exits = rail.nodes[state.trains[other].node].exits
    if state.trains[other].node != node and (
        rail.nodes[node].opposite == exits[LEFT] or rail.nodes[node].opposite == exits[RIGHT]
    ):
        section.opposite_way += 1
    else:
        section.same_way += 1
        section.slowness = max(section.slowness, _slowness(rail, other))


@inline
def _note_place(
    rail: Railway, traffic: Traffic, train: int, node: int, cells: int, enter: int, section: Record
) -> None:
    journey, here = rail.journeys[train], rail.nodes[node]
    cell, seen, is_target = rail.cells[here.cell], traffic.cells[here.cell], here.cell == journey.target
    if section.intersection_near == 0 and cell.end_node - cell.first_node > 2 and here.exits[RIGHT] == NONE:
        section.intersection_near = nearness(cells)
    if seen.step != traffic.drawn[0].step:
        return
    section.starting += seen.starting
    if section.other_target_near == 0 and seen.ending > is_target:
        section.other_target_near = nearness(cells)
    if section.conflict_near == 0 and foresees_conflict(
        traffic, here.cell, train, enter, enter + journey.steps_per_cell
    ):
        section.conflict_near = nearness(cells)


@inline
def _note_joining(rail: Railway, state: State, train: int, node: int, section: Record) -> None:
    """Count the trains that approach a join by its other leg, which ends in ``node``."""
    for cells in range(1, JOINING_REACH + 1):
        node = rail.nodes[node].entries[0]
        other = state.occupants[rail.nodes[node].cell]
        if (
            other != NONE
            and other != train
            and (state.trains[other].node == node or state.trains[other].node == rail.nodes[node].merging)
        ):
            section.joining += 1
            section.joining_near = max(section.joining_near, nearness(cells))
            section.joining_slowness = max(section.joining_slowness, _slowness(rail, other))
        if rail.nodes[node].merging != NONE:
            return


@inline
def _slowness(rail: Railway, train: int) -> float:
    return 1.0 - rail.journeys[train].pace / rail.journeys[train].cell_length
