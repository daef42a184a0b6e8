"""What layout 2 of the tree adds: the next stop and its window, what each offer does about stops, and the rules."""

from flatland_rl_lab._jit import NONE, Record, inner, record
from flatland_rl_lab.envs.core.episode import View, arrival_alone
from flatland_rl_lab.envs.observations.features.scaling import logarithmic, saturating
from flatland_rl_lab.sim.state import has_stops_ahead

# Times and penalties are in mean free runs.
LINE = record(
    stops_left="f4",
    has_next_stop="f4",  # it would make another stop, with the map to itself
    to_next_stop="f4",  # from now
    stop_slack="f4",  # between getting there and the stop's latest arrival
    stop_wait="f4",  # between getting there and the stop's earliest departure
    free_penalty="f4",  # of the stops that are left, with the map to itself
    timetabled="f4",  # its latest arrival is before the step limit
    skip_penalty="f4",
    halt_penalty="f4",  # for a forced halt
    cancellation_factor="f4",
    malfunction_share="f4",  # of its time that a train is expected to be broken
    departure_delay="f4",  # the steps that a halt at a stop is expected to add
)
BRANCH_STOPS = record(
    skipped="f4",  # stops that the offer leaves out, and that the train would make alone
    extra_penalty="f4",  # of its stops, against those of the train alone
    lateness="f4",  # at the target, against that of the train alone
)


@inner
def describe_line(view: View, train: int, line: Record) -> None:
    rail, rules, driver = view.rail, view.rail.rules[0], view.drivers[train]
    line.timetabled = rail.journeys[train].latest_arrival < rail.max_steps
    line.halt_penalty = saturating(rules.collision_factor, 100.0)
    line.cancellation_factor = logarithmic(rules.cancellation_factor - 1)
    line.malfunction_share = logarithmic(10 * rules.malfunction_rate * rules.malfunction_steps)
    if not has_stops_ahead(rail, view.state, train):
        return
    line.stops_left = saturating(rail.journeys[train].stops - view.state.trains[train].next_stop, 2.0)
    line.free_penalty = logarithmic(driver.free_penalty / rail.time_scale)
    line.skip_penalty = saturating(rules.intermediate_not_served_penalty, 20.0)
    line.departure_delay = logarithmic(rules.departure_delay_rate * rules.departure_delay_steps)
    if driver.platform != NONE:
        platform = rail.platforms[driver.platform]
        line.has_next_stop = 1.0
        line.to_next_stop = logarithmic((driver.at_platform - view.state.clock[0].now) / rail.time_scale)
        line.stop_slack = logarithmic(4.0 * (platform.latest_arrival - driver.at_platform) / rail.time_scale)
        line.stop_wait = logarithmic(4.0 * max(platform.earliest_departure - driver.at_platform, 0) / rail.time_scale)


@inner
def describe_branch_stops(view: View, train: int, branch: int, stops: Record) -> None:
    rail, offer, driver = view.rail, view.offers[train, branch], view.drivers[train]
    if not offer.allowed:
        return
    due = max(rail.journeys[train].latest_arrival, arrival_alone(rail, view.state, view.drivers, train))
    stops.lateness = logarithmic(4.0 * max(offer.arrival - due, 0) / rail.time_scale)
    stops.extra_penalty = logarithmic(4.0 * offer.penalty / rail.time_scale)
    if has_stops_ahead(rail, view.state, train):
        stops.skipped = saturating(max(driver.free_halts - offer.halts, 0), 2.0)
        stops.extra_penalty = logarithmic(4.0 * max(offer.penalty - driver.free_penalty, 0) / rail.time_scale)
