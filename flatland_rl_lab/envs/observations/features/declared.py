"""What a train sees of its own situation, where trains declare their routes."""

from flatland_rl_lab._jit import NEVER, NONE, Record, inline, inner, record
from flatland_rl_lab.envs.core.episode import View, arrival_alone
from flatland_rl_lab.envs.observations.features.oncoming import AMPLE
from flatland_rl_lab.envs.observations.features.scaling import logarithmic, nearness, saturating, squashed
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.routing.declarations import (
    Declarations,
    expected_at,
    other_users,
)
from flatland_rl_lab.routing.train_sets import first_of
from flatland_rl_lab.sim.graph import halting_is_forced
from flatland_rl_lab.sim.railway import RIGHT
from flatland_rl_lab.sim.rewards import cancellation_penalty
from flatland_rl_lab.sim.state import location

TRAIN = record(
    on_map="f4",
    at_fork="f4",
    before_join="f4",
    may_stop="f4",
    speed="f4",
    free_run="f4",  # from now to its target, with the map to itself
    time_left="f4",  # between that arrival and the step limit
    slack="f4",  # between that arrival and its latest arrival
    overdue="f4",  # by how much lateness would cost it more than never departing
    timetabled="f4",
    stood="f4",
    queue="f4",  # the trains that wait for it
    gridlocked="f4",
    running="f4",  # trains under way, for the amount of track
    standing="f4",  # the share of those that have not moved in the last step
    lost="f4",  # trains that are deadlocked
    waiting="f4",  # other trains that wait to depart and can still arrive, for the amount of track
    waiting_shorter="f4",  # the share of those with a shorter free run
    oncoming="f4",  # routes that enter its cell by a border that it could leave by; a wait here blocks them
    oncoming_soon="f4",  # how soon the first of those
    following="f4",  # the same for all other routes into its cell
    following_soon="f4",
    malfunctions="f4",  # that a train can expect in a mean free run
    halt_penalty="f4",  # what Flatland would charge for a wait here
)


@inner
def describe_train(view: View, declared: Declarations, train: int, features: Record) -> None:
    rail, state, journey = view.rail, view.state, view.rail.journeys[train]
    node, arrival = location(rail, state, train), arrival_alone(rail, state, view.drivers, train)
    features.on_map = state.trains[train].node != NONE
    features.at_fork = rail.nodes[node].exits[RIGHT] != NONE
    features.before_join = rail.nodes[node].before_join
    features.may_stop = view.offers[train, STOP].allowed
    features.speed = journey.pace / journey.cell_length
    features.free_run = logarithmic((arrival - state.clock[0].now) / rail.time_scale)
    features.time_left = logarithmic(min((rail.max_steps - arrival) / rail.time_scale, AMPLE))
    features.slack = logarithmic(min((journey.latest_arrival - arrival) / rail.time_scale, AMPLE))
    overdue = arrival - journey.latest_arrival - cancellation_penalty(rail, train)
    features.overdue = squashed(2.0 * max(overdue / rail.time_scale, -AMPLE))
    features.queue = saturating(declared.trains[train].queue, 2.0)
    features.gridlocked = declared.trains[train].is_gridlocked
    features.timetabled = journey.latest_arrival < rail.max_steps
    features.stood = saturating(declared.trains[train].stood, 15.0)
    features.malfunctions = saturating(rail.rules[0].malfunction_rate * rail.time_scale, 0.25)
    features.halt_penalty = saturating(halting_is_forced(rail.nodes, node) * rail.rules[0].collision_factor, 50.0)
    _describe_traffic(view, declared, train, features)
    _describe_those_it_blocks(view, declared, train, features)


@inline
def _describe_traffic(view: View, declared: Declarations, train: int, features: Record) -> None:
    journeys, running, standing, lost, waiting, shorter = view.rail.journeys, 0, 0, 0, 0, 0
    for other in range(len(journeys)):
        if view.drivers[other].cleared:
            running += 1
            standing += declared.trains[other].stood > 0
            lost += declared.trains[other].lost
        elif view.drivers[other].hopeful and other != train:
            waiting += 1
            shorter += journeys[other].free_run < journeys[train].free_run
    track = len(view.rail.nodes) ** 0.5
    features.running = logarithmic(2.0 * running / track)
    features.standing = standing / (running + 1.0)
    features.lost = saturating(lost, 4.0)
    features.waiting = logarithmic(waiting / track)
    features.waiting_shorter = shorter / max(waiting, 1)


@inline
def _describe_those_it_blocks(view: View, declared: Declarations, train: int, features: Record) -> None:
    rail, state = view.rail, view.state
    here = rail.nodes[location(rail, state, train)]
    oncoming, following, first_oncoming, first_following = 0, 0, NEVER, NEVER
    for node in range(rail.cells[here.cell].first_node, rail.cells[here.cell].end_node):
        is_oncoming = rail.nodes[node].opposite in (here.exits[0], here.exits[1])
        for word in range(declared.users.shape[1] if rail.nodes[node].cell == here.cell else 0):
            others = other_users(declared, node, word, train)
            while others:
                other, others = first_of(word, others)
                steps = expected_at(declared, rail, state, other, node) - state.clock[0].now
                if is_oncoming:
                    oncoming, first_oncoming = oncoming + 1, min(first_oncoming, steps)
                else:
                    following, first_following = following + 1, min(first_following, steps)
    features.oncoming, features.following = saturating(oncoming, 2.0), saturating(following, 2.0)
    features.oncoming_soon = nearness(first_oncoming) if oncoming else 0.0
    features.following_soon = nearness(first_following) if following else 0.0
