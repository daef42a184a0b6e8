"""Meetings on declared routes: the stretches of a drafted route that another train's route uses the other way."""

from flatland_rl_lab._jit import NEVER, NONE, Record, Records, inline, inner, record
from flatland_rl_lab.envs.observations.features.scaling import nearness, saturating, squashed
from flatland_rl_lab.routing.declarations import Declarations, expected_entry, is_decision_point, other_users
from flatland_rl_lab.routing.train_sets import bit_in, first_of
from flatland_rl_lab.sim.railway import RIGHT, Railway
from flatland_rl_lab.sim.state import State, free_arrival

MEETINGS = 3
"""The most urgent so many are described."""
MEETING = record(
    exists="f4",
    nearness="f4",  # of the stretch
    length="f4",
    forks="f4",  # within it, at which either train could still turn off
    clear_after="f4",  # by how long the other would have left the stretch before this train comes; negative if not
    clear_before="f4",  # the same for this train, before the other comes
    lead="f4",  # by how long this train would enter it first
    is_next="f4",  # it begins with the next move
    last_chance="f4",  # this train is not asked again before it
    other_nearness="f4",
    other_inside="f4",  # the other is on this train's route already
    other_committed="f4",  # the other is not asked again before it
    other_stood="f4",  # how long the other has been standing, and will stay broken
    other_yields="f4",  # it waits for this train
    other_queue="f4",  # the trains that wait behind it
    other_speed="f4",
    other_slack="f4",  # between its arrival alone and its latest arrival
)
STRETCH = record(
    train="i4",
    first="i4",  # the first and the last visit of the draft that cross a border against that train
    last="i4",
    its_first="i4",  # the same for its own route
    its_last="i4",
    forks="i4",
    last_chance="?",
    clear_after="i4",
    clear_before="i4",
    lead="i4",
    rank="i4",  # the lower, the more urgent
)
MOST_STRETCHES = 256
HORIZON = 60
"""A stretch that begins more cells away is left out."""
AMPLE = 6.0
"""More time to spare than so many mean free runs looks the same, so that a limit that does not bind changes nothing."""
CLASH = 3
"""Two trains clash on a stretch if neither would clear it so many steps before the other comes."""
_LONGEST_STAND = 20
"""A train that stands is expected to stand as long again, but no longer than this."""


@inner
def find_stretches(declared: Declarations, rail: Railway, state: State, train: int, row: int, found: Records) -> int:
    """Fill ``found`` with the stretches of a draft, and return how many there are.

    A stretch begins or ends wherever the set of the trains that cross a border the other way changes.
    """
    visits, end = declared.drafts.visits[row], declared.drafts.spans[row].end
    count, unended, forks, before, is_last_chance = 0, 0, 0, NONE, True
    for visit in range(1, end + 1):
        node = visits[visit].node if visit < end else NONE
        against = NONE if node == NONE or rail.nodes[node].opposite == node else rail.nodes[node].opposite
        after_fork = rail.nodes[visits[visit - 1].node].exits[RIGHT] != NONE
        for word in range(declared.users.shape[1]):
            oncoming = 0 if against == NONE else other_users(declared, against, word, train)
            changed = oncoming ^ (0 if before == NONE else other_users(declared, before, word, train))
            while changed:
                other, changed = first_of(word, changed)
                place = declared.trains[other].meeting
                if not oncoming & bit_in(word, other):
                    if place < count and found[place].train == other and found[place].last == NONE:
                        stretch, unended = found[place], unended - 1
                        stretch.last, stretch.its_first = visit - 1, declared.visit_at[other, before]
                        stretch.forks += forks
                elif visit <= HORIZON and count < len(found):
                    stretch, declared.trains[other].meeting = found[count], count
                    stretch.train, stretch.forks, stretch.last_chance = other, -forks - after_fork, is_last_chance
                    stretch.first, stretch.last, stretch.its_last = visit, NONE, declared.visit_at[other, against]
                    count, unended = count + 1, unended + 1
        if node == NONE or (visit >= HORIZON and unended == 0):
            break
        before, forks = against, forks + after_fork
        is_last_chance &= not is_decision_point(rail, node)
    for place in range(count):
        _time(declared, rail, state, visits, found[place])
    return count


@inline
def _time(declared: Declarations, rail: Railway, state: State, visits: Records, stretch: Record) -> None:
    other = stretch.train
    stands = min(declared.trains[other].stood, _LONGEST_STAND)
    enters, leaves = visits[stretch.first].enter, visits[stretch.last].enter
    it_enters = expected_entry(declared, rail, state, other, stretch.its_first) + stands
    it_leaves = expected_entry(declared, rail, state, other, stretch.its_last) + stands
    stretch.clear_after, stretch.clear_before, stretch.lead = enters - it_leaves, it_enters - leaves, it_enters - enters
    margin, until = max(stretch.clear_after, stretch.clear_before, 0), enters - state.clock[0].now
    is_pressing = stretch.last_chance and margin < 2 * CLASH + 2
    stretch.rank = 3 * margin + until - 1000 * is_pressing


@inner
def describe_meetings(
    declared: Declarations, rail: Railway, state: State, train: int, found: Records, meetings: Records
) -> None:
    """The most urgent of the stretches ``found``, first to last. Their ranks are used up."""
    for place in range(min(len(meetings), len(found))):
        best = 0
        for candidate in range(1, len(found)):
            best = candidate if found[candidate].rank < found[best].rank else best
        found[best].rank = NEVER
        _describe(declared, rail, state, train, found[best], meetings[place])


@inline
def _describe(
    declared: Declarations, rail: Railway, state: State, train: int, stretch: Record, meeting: Record
) -> None:
    other, journey = stretch.train, rail.journeys[stretch.train]
    cells_away = stretch.its_first - declared.routes.spans[other].current
    meeting.exists = 1.0
    meeting.nearness = nearness(stretch.first)
    meeting.length = saturating(stretch.last - stretch.first, 8.0)
    meeting.forks = saturating(stretch.forks, 1.0)
    meeting.clear_after = squashed(stretch.clear_after / 10.0)
    meeting.clear_before = squashed(stretch.clear_before / 10.0)
    meeting.lead = squashed(stretch.lead / 8.0)
    meeting.is_next = stretch.first == 1
    meeting.last_chance = stretch.last_chance
    meeting.other_nearness = nearness(cells_away)
    meeting.other_inside = cells_away <= 1
    meeting.other_committed = not _is_asked_before(declared, rail, other, stretch.its_first - 1)
    meeting.other_stood = saturating(declared.trains[other].stood + state.trains[other].broken, 10.0)
    meeting.other_yields = declared.trains[other].waits_for == train
    meeting.other_queue = saturating(declared.trains[other].queue, 2.0)
    meeting.other_speed = journey.pace / journey.cell_length
    slack = (journey.latest_arrival - free_arrival(rail, state, other)) / rail.time_scale
    meeting.other_slack = squashed(min(slack, AMPLE))


@inline
def _is_asked_before(declared: Declarations, rail: Railway, train: int, visit: int) -> bool:
    """Whether a train comes to a decision point before that visit, apart from those that it is cleared to pass."""
    first = max(declared.routes.spans[train].current, declared.trains[train].cleared_to, 0)
    for earlier in range(first, visit):
        if is_decision_point(rail, declared.routes.visits[train, earlier].node):
            return True
    return False
