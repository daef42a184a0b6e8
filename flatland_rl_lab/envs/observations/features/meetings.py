"""What layout 3 of the tree adds behind ``mask=planned``: what a wait costs, and the trains that the route meets."""

from flatland_rl_lab._jit import NEVER, NONE, Record, Records, inner, record
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.features.scaling import logarithmic, saturating
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.planning.reservations.encounters import WIDEST_BUFFER, list_encounters, time_to_spare
from flatland_rl_lab.planning.reservations.routes import arrival
from flatland_rl_lab.planning.reservations.timetable import Timetable

MEETINGS = 4
"""The first so many on the route are described."""

WAIT = record(
    spare="f4",  # the steps for which the route waits further on anyway
    delay="f4",  # of its own arrival, if it waits now
    lateness="f4",  # the part of that which is beyond its latest arrival
    toll="f4",  # the steps by which that would hold up others
)
MEETING = record(
    exists="f4",
    goes_first="f4",  # the other train does
    oncoming="f4",
    soon="f4",  # 1 in the next cell, and towards 0 further on
    tight="f4",  # 1 if any delay of the first of the two holds up the second, and towards 0 with a buffer
    shared="f4",  # the cells that they share
    on_map="f4",
    speed="f4",
    malfunction="f4",
    slack="f4",  # between its arrival and its latest arrival, in mean free runs
)


@inner
def describe_wait(view: View, timetable: Timetable, train: int, wait: Record) -> None:
    offer, planned = view.offers[train, STOP], arrival(timetable.routes, train)
    wait.spare = saturating(time_to_spare(timetable.routes, train), 20.0)
    if offer.allowed:
        wait.delay = saturating(max(offer.arrival - planned, 0), 8.0)
        wait.lateness = saturating(max(offer.arrival - max(planned, view.rail.journeys[train].latest_arrival), 0), 8.0)
        wait.toll = saturating(offer.toll, 8.0)


@inner
def describe_meetings(view: View, timetable: Timetable, train: int, scratch: Records, meetings: Records) -> None:
    rail, routes = view.rail, timetable.routes
    for number in range(list_encounters(timetable, rail, train, scratch, NEVER, WIDEST_BUFFER)):
        found, meeting = scratch[number], meetings[number]
        journey, present = rail.journeys[found.train], view.state.trains[found.train]
        meeting.exists, meeting.goes_first, meeting.oncoming = 1.0, found.goes_first, found.oncoming
        meeting.soon = 1 - saturating(max(found.step - view.state.clock[0].now - 1, 0), 30.0)
        meeting.tight = 1 - saturating(found.buffer, 10.0)
        meeting.shared = saturating(found.cells, 10.0)
        meeting.on_map = present.node != NONE
        meeting.speed = journey.pace / journey.cell_length
        meeting.malfunction = saturating(present.broken, 20.0)
        meeting.slack = logarithmic((journey.latest_arrival - arrival(routes, found.train)) / rail.time_scale)
