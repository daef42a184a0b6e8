"""The other trains as tokens: a record for each train that the asked one has to do with."""

from flatland_rl_lab._jit import NEVER, NONE, Record, Records, inline, inner, record
from flatland_rl_lab.envs.core.episode import View
from flatland_rl_lab.envs.observations.features.oncoming import AMPLE
from flatland_rl_lab.envs.observations.features.scaling import logarithmic, nearness, saturating, squashed
from flatland_rl_lab.routing.declarations import Declarations, draft_row, expected_at, leaves_by
from flatland_rl_lab.routing.train_sets import bit_in, first_of
from flatland_rl_lab.sim.state import free_arrival, location

CONTACT = record(  # the first cell of a branch's route that the other train is in, or will use
    oncoming="f4",
    along="f4",  # it goes the same way
    is_there="f4",  # it is in that cell now
    nearness="f4",  # of the cell
    lead="f4",  # by how long the asked train would be there first; negative if the other is
)
TOKEN = record(
    exists="f4",
    waiting="f4",  # to depart
    same_cell="f4",  # it will depart from the cell that the asked train is in, or departs from
    speed="f4",
    free_run="f4",  # from now to its target, with the map to itself
    slack="f4",  # between that arrival and its latest arrival
    stood="f4",
    broken="f4",
    lost="f4",
    queue="f4",  # the trains that wait for it
    is_held_up="f4",  # by the asked train
    holds_up="f4",  # the asked train
    branches=(CONTACT, 2),
)
PICK = record(
    train="i4",  # or NONE
    rank="i4",  # the lower, the more it matters
)
_SIGHT = 32
"""The cells of each branch in which trains are looked for."""
_WAITING_SHARE = 4
"""One token in so many is for a train that waits to depart."""


@inner
def describe_tokens(view: View, declared: Declarations, train: int, picks: Records, tokens: Records) -> None:
    """Fill ``tokens``, which are all zero. ``picks`` is scratch of the same length."""
    for pick in picks:
        pick.train, pick.rank = NONE, NEVER
    running = len(tokens) - (len(tokens) + _WAITING_SHARE - 2) // _WAITING_SHARE
    _pick_by_state(view, declared, train, picks[:running], picks[running:])
    for branch in range(2):
        for word in range(declared.users.shape[1] if view.offers[train, branch].allowed else 0):
            _pick_on_route(view, declared, train, branch, word, picks[:running], tokens)
    for place, pick in enumerate(picks):
        if pick.train != NONE:
            _describe(view, declared, train, pick.train, tokens[place])


@inline
def _pick_by_state(view: View, declared: Declarations, train: int, running: Records, waiting: Records) -> None:
    """Those that it holds up or waits for; and of those that wait to depart, the nearest and then the fastest."""
    rail = view.rail
    here = rail.cells[rail.nodes[location(rail, view.state, train)].cell]
    for other, journey in enumerate(rail.journeys):
        if declared.trains[other].waits_for == train or declared.trains[train].waits_for == other:
            _offer(running, other, 0)
        elif view.drivers[other].hopeful and other != train:
            start = rail.cells[rail.nodes[journey.start].cell]
            cells = abs(start.row - here.row) + abs(start.column - here.column)
            _offer(waiting, other, cells // 4 * 16 + min(journey.steps_per_cell, 15))


@inline
def _pick_on_route(
    view: View, declared: Declarations, train: int, branch: int, word: int, picks: Records, tokens: Records
) -> None:
    """Of the trains in one word of a set: the sooner and the closer together two pass a cell, the lower the rank."""
    rail, state, row = view.rail, view.state, draft_row(train, branch)
    now, seen = state.clock[0].now, bit_in(word, train)
    for index in range(1, min(declared.drafts.spans[row].end, _SIGHT)):
        visit = declared.drafts.visits[row, index]
        node = rail.nodes[visit.node]
        occupant, against = state.occupants[node.cell], declared.users[node.opposite, word]
        is_there = 0 if occupant == NONE else bit_in(word, occupant)
        others = (is_there | against | declared.users[visit.node, word]) & ~seen
        seen |= others
        while others:
            other, others = first_of(word, others)
            if other == occupant:
                oncoming, step = leaves_by(declared, other, node.opposite), now
            else:
                oncoming = against & bit_in(word, other) != 0
                step = expected_at(declared, rail, state, other, node.opposite if oncoming else visit.node)
            gap = 0 if other == occupant else abs(step - visit.enter)
            place = _offer(picks, other, 1 + (gap + visit.enter - now) // (2 if oncoming else 1))
            if place != NONE:
                contact = _contact(tokens[place], other, branch)
                contact.oncoming, contact.along, contact.is_there = oncoming, not oncoming, other == occupant
                contact.nearness, contact.lead = nearness(index), squashed((step - visit.enter) / 8.0)


@inline
def _offer(picks: Records, other: int, rank: int) -> int:
    """Keep a train if it is kept already, or outranks the worst. Returns its place, or `NONE`."""
    worst = NONE
    for place, pick in enumerate(picks):
        if pick.train == other:
            pick.rank = min(pick.rank, rank)
            return place
        if pick.rank > (rank if worst == NONE else picks[worst].rank):
            worst = place
    if worst != NONE:
        picks[worst].train, picks[worst].rank = other, rank
    return worst


@inline
def _contact(token: Record, other: int, branch: int) -> Record:
    """Those of a train that had the token before are cleared. Until `_describe`, ``exists`` tells whose they are."""
    if token.exists != other + 1:
        token.exists = other + 1
        for side in range(2):
            contact = token.branches[side]
            contact.oncoming = contact.along = contact.is_there = contact.nearness = contact.lead = 0.0
    return token.branches[branch]


@inline
def _describe(view: View, declared: Declarations, train: int, other: int, token: Record) -> None:
    rail, state, journey, status = view.rail, view.state, view.rail.journeys[other], declared.trains[other]
    arrival, is_running = free_arrival(rail, state, other), view.drivers[other].cleared
    token.exists, token.waiting = 1.0, not is_running
    token.same_cell = not is_running and rail.nodes[journey.start].cell == rail.nodes[location(rail, state, train)].cell
    token.speed = journey.pace / journey.cell_length
    token.free_run = logarithmic(min((arrival - state.clock[0].now) / rail.time_scale, AMPLE))
    token.slack = squashed(max(min((journey.latest_arrival - arrival) / rail.time_scale, AMPLE), -AMPLE))
    token.stood, token.broken = saturating(status.stood, 10.0), saturating(state.trains[other].broken, 10.0)
    token.lost, token.queue = status.lost, saturating(status.queue, 2.0)
    token.is_held_up, token.holds_up = status.waits_for == train, declared.trains[train].waits_for == other
