"""What a train sees of its own situation and of each branch's route, where trains declare their routes."""

from flatland_rl_lab.compiled import NEVER, NONE, Record, Records, inline, inner, record
from flatland_rl_lab.envs.core.episode import View, arrival_alone
from flatland_rl_lab.envs.observations.features.oncoming import AMPLE, CLASH
from flatland_rl_lab.envs.observations.features.scaling import logarithmic, nearness, saturating, squashed
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.masks.declared.declarations import Declarations, draft_row, expected_entry, is_decision_point
from flatland_rl_lab.sim.graph import halting_is_forced
from flatland_rl_lab.sim.railway import RIGHT, Railway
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
    timetabled="f4",
    stood="f4",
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
ROUTE = record(
    allowed="f4",
    held="f4",
    detour="f4",  # the steps by which it arrives later than the train could alone
    in_time="f4",  # the steps by which it arrives before the step limit
    on_time="f4",  # the same for its latest arrival
    penalty="f4",  # for its stops
    toll="f4",
    cleared="f4",  # the cells that the train would then run unasked for safety's sake
    next_decision="f4",  # the cells to the next decision point
    meetings="f4",
    clashes="f4",  # meetings in which neither train is out of the stretch in time
    opposed="f4",  # the share of its cells that some route uses the other way
    facing="f4",  # trains that stand on it and come this way
    facing_nearness="f4",  # of the first of those
    facing_forks="f4",  # 1 with no fork before it, 1/2 with one, and so on
    facing_next="f4",  # it comes before the next decision point
    lost_nearness="f4",  # of the first deadlocked train on it
    lost_forks="f4",
    ahead="f4",  # other trains that stand on it
    ahead_nearness="f4",  # of the first of those
    ahead_next="f4",
    ahead_slower="f4",
    ahead_stood="f4",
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
        number = declared.first_listing[node] if rail.nodes[node].cell == here.cell else NONE
        while number != NONE:
            other, visit = declared.listings[number].train, declared.listings[number].visit
            number = declared.listings[number].next
            steps = expected_entry(declared, rail, state, other, visit) - state.clock[0].now
            if other != train and is_oncoming:
                oncoming, first_oncoming = oncoming + 1, min(first_oncoming, steps)
            elif other != train:
                following, first_following = following + 1, min(first_following, steps)
    features.oncoming, features.following = saturating(oncoming, 2.0), saturating(following, 2.0)
    features.oncoming_soon = nearness(first_oncoming) if oncoming else 0.0
    features.following_soon = nearness(first_following) if following else 0.0


@inner
def describe_route(view: View, declared: Declarations, train: int, branch: int, found: Records, route: Record) -> None:
    """``found`` has the stretches on which it meets other trains."""
    rail, offer = view.rail, view.offers[train, branch]
    route.allowed, route.held = 1.0, offer.held
    route.detour = saturating(max(offer.arrival - arrival_alone(rail, view.state, view.drivers, train), 0), 12.0)
    route.in_time = squashed(min(rail.max_steps - offer.arrival, AMPLE * rail.time_scale) / 20.0)
    route.on_time = squashed(min(rail.journeys[train].latest_arrival - offer.arrival, AMPLE * rail.time_scale) / 20.0)
    route.penalty = saturating(offer.penalty, 50.0)
    route.toll = logarithmic(offer.toll / rail.time_scale) / 4.0
    route.cleared = saturating(max(declared.trains[train].reach[branch] - 1, 0), 6.0)
    clashes = 0
    for stretch in found:
        clashes += max(stretch.clear_after, stretch.clear_before) < CLASH
    route.meetings, route.clashes = saturating(len(found), 4.0), saturating(clashes, 2.0)
    _describe_trains_on(view, declared, train, draft_row(train, branch), route)


@inline
def _describe_trains_on(view: View, declared: Declarations, train: int, row: int, route: Record) -> None:
    rail, state, visits, end = view.rail, view.state, declared.drafts.visits[row], declared.drafts.spans[row].end
    facing, ahead, opposed, forks, next_decision = 0, 0, 0, 0, end
    for visit in range(1, end):
        node = rail.nodes[visits[visit].node]
        opposed += declared.first_listing[node.opposite] != NONE
        other = state.occupants[node.cell]
        if other == NONE or other == train:
            pass
        elif declared.trains[other].lost:
            if route.lost_nearness == 0:
                route.lost_nearness, route.lost_forks = nearness(visit), 1.0 / (1 + forks)
        elif _leaves_by(declared, other, node.opposite):
            facing += 1
            if facing == 1:
                route.facing_nearness, route.facing_forks = nearness(visit), 1.0 / (1 + forks)
                route.facing_next = visit <= next_decision
        else:
            ahead += 1
            if ahead == 1:
                route.ahead_nearness, route.ahead_next = nearness(visit), visit <= next_decision
                route.ahead_slower = squashed(_steps_per_cell(rail, other) - _steps_per_cell(rail, train))
                route.ahead_stood = saturating(declared.trains[other].stood + state.trains[other].broken, 10.0)
        forks += node.exits[RIGHT] != NONE
        if is_decision_point(rail, visits[visit].node):
            next_decision = min(next_decision, visit)
    route.next_decision = saturating(next_decision, 6.0)
    route.facing, route.ahead, route.opposed = saturating(facing, 1.0), saturating(ahead, 3.0), opposed / end


@inline
def _leaves_by(declared: Declarations, train: int, node: int) -> bool:
    span = declared.routes.spans[train]
    return span.current + 1 < span.end and declared.routes.visits[train, span.current + 1].node == node


@inline
def _steps_per_cell(rail: Railway, train: int) -> float:
    return rail.journeys[train].cell_length / rail.journeys[train].pace
