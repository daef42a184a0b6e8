"""The features that are not about track: the train's own situation, and what the mask offers on each branch."""

from flatland_rl_lab._jit import NONE, Record, inner, record
from flatland_rl_lab.envs.core.episode import View, arrival_alone
from flatland_rl_lab.envs.observations.features.scaling import logarithmic, saturating
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.sim.railway import MOVE_FORWARD, distance
from flatland_rl_lab.sim.state import has_stops_ahead, location

# Times are in mean free runs.
SITUATION = record(
    on_map="f4",
    speed="f4",
    malfunction="f4",
    free_run="f4",  # from now to its target, with the map to itself
    time_left="f4",  # between that arrival and the step limit
    slack="f4",  # between that arrival and its latest arrival
    waiting="f4",  # other trains that wait to depart and can still arrive
    waiting_density="f4",  # the same, for the amount of track
    running_density="f4",
    waiting_here="f4",  # those with the same start
    waiting_shorter="f4",  # the share of them with a shorter free run
    waiting_faster="f4",
    may_stop="f4",
    stop_toll="f4",
)
BRANCH_OFFER = record(
    allowed="f4",
    turn="f4",  # -1 left, 0 straight on, 1 right
    held="f4",
    journey="f4",  # from now to the arrival offered
    delay="f4",  # of that arrival against the free run
    slight_delay="f4",  # the same in steps, to tell a few from none
    detour="f4",
    in_time="f4",  # it would arrive within the step limit
    slack="f4",  # between that arrival and its latest arrival
    track_time="f4",
    toll="f4",
)


@inner
def describe_situation(view: View, train: int, situation: Record) -> None:
    rail, state, journey = view.rail, view.state, view.rail.journeys[train]
    arrival = arrival_alone(rail, state, view.drivers, train)
    situation.on_map = state.trains[train].node != NONE
    situation.speed = journey.pace / journey.cell_length
    situation.malfunction = saturating(state.trains[train].broken, 20.0)
    situation.free_run = logarithmic((arrival - state.clock[0].now) / rail.time_scale)
    situation.time_left = logarithmic((rail.max_steps - arrival) / rail.time_scale)
    situation.slack = logarithmic((journey.latest_arrival - arrival) / rail.time_scale)
    situation.may_stop = view.offers[train, STOP].allowed
    situation.stop_toll = logarithmic(view.offers[train, STOP].toll / rail.time_scale)

    waiting = running = here = shorter = faster = 0
    for other in range(len(state.trains)):
        running += view.drivers[other].cleared
        if view.drivers[other].hopeful and other != train:
            waiting += 1
            here += rail.journeys[other].start == journey.start
            shorter += rail.journeys[other].free_run < journey.free_run
            faster += rail.journeys[other].steps_per_cell < journey.steps_per_cell
    situation.waiting = logarithmic(waiting / 10.0)
    situation.waiting_density = logarithmic(10.0 * waiting / len(rail.cells))
    situation.running_density = logarithmic(20.0 * running / len(rail.cells))
    situation.waiting_here = saturating(here, 4.0)
    situation.waiting_shorter = shorter / max(waiting, 1)
    situation.waiting_faster = faster / max(waiting, 1)


@inner
def describe_offer(view: View, train: int, branch: int, features: Record) -> None:
    rail, state, offer = view.rail, view.state, view.offers[train, branch]
    node = location(rail, state, train)
    features.turn = rail.nodes[node].actions[branch] - MOVE_FORWARD
    if not offer.allowed:
        return
    delay = max(offer.arrival - arrival_alone(rail, state, view.drivers, train), 0)
    shortest = view.drivers[train].free_cells if has_stops_ahead(rail, state, train) else distance(rail, train, node)
    features.allowed = 1.0
    features.held = offer.held
    features.journey = logarithmic((offer.arrival - state.clock[0].now) / rail.time_scale)
    features.delay = logarithmic(4.0 * delay / rail.time_scale)
    features.slight_delay = saturating(delay, 8.0)
    features.detour = saturating(max(offer.cells - shortest, 0), 20.0)
    features.in_time = offer.arrival <= rail.max_steps
    features.slack = logarithmic((rail.journeys[train].latest_arrival - offer.arrival) / rail.time_scale)
    features.track_time = logarithmic(offer.track_time / rail.time_scale)
    features.toll = logarithmic(offer.toll / rail.time_scale)
