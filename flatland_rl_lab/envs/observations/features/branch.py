"""What a train sees of the route that it would declare for a branch, apart from its meetings."""

from flatland_rl_lab._jit import NEVER, NONE, Record, Records, inline, inner, record
from flatland_rl_lab.envs.core.episode import View, arrival_alone
from flatland_rl_lab.envs.observations.features.oncoming import AMPLE, CLASH, HORIZON
from flatland_rl_lab.envs.observations.features.scaling import logarithmic, nearness, saturating, squashed
from flatland_rl_lab.routing.declarations import (
    Declarations,
    draft_row,
    expected_at,
    is_decision_point,
    leaves_by,
    other_users,
)
from flatland_rl_lab.routing.lanes import CELL
from flatland_rl_lab.routing.train_sets import first_of
from flatland_rl_lab.sim.railway import RIGHT, Railway
from flatland_rl_lab.sim.state import location

ROUTE = record(
    allowed="f4",
    held="f4",
    detour="f4",  # the steps by which it arrives later than the train could alone
    off_lane="f4",  # by how much it is longer than the other branch, where track is longer against its usual direction
    in_time="f4",  # the steps by which it arrives before the step limit
    on_time="f4",  # the same for its latest arrival
    penalty="f4",  # for its stops
    toll="f4",
    cleared="f4",  # the cells that the train would then run unasked for safety's sake
    next_decision="f4",  # the cells to the next decision point
    # The routes that others have declared.
    next_opposed="f4",  # those that come the other way at that point
    meetings="f4",
    clashes="f4",  # meetings in which neither train is out of the stretch in time
    clash_steps="f4",  # the waiting that would avoid those
    opposed="f4",  # the share of its cells that some route uses the other way
    against="f4",  # such routes, summed over its cells
    along="f4",  # the same for the routes that go its way
    slows="f4",  # the steps that faster trains would lose by joining it behind this one
    slows_soon="f4",  # how soon the first of those would be past
    # The trains that are on it now.
    standing="f4",
    gridlocked="f4",
    facing="f4",  # those that come this way
    facing_nearness="f4",  # of the first of those
    facing_forks="f4",  # 1 with no fork before it, 1/2 with one, and so on
    facing_next="f4",  # it comes before the next decision point
    lost_nearness="f4",  # of the first deadlocked one
    lost_forks="f4",
    ahead="f4",  # all others
    ahead_nearness="f4",  # of the first of those
    ahead_next="f4",
    ahead_slower="f4",
    ahead_stood="f4",
    slowed="f4",  # the steps that this train would lose behind them
)


@inner
def describe_route(view: View, declared: Declarations, train: int, branch: int, found: Records, route: Record) -> None:
    """``found`` has the stretches on which it meets other trains."""
    rail, offer, row = view.rail, view.offers[train, branch], draft_row(train, branch)
    route.allowed, route.held = 1.0, offer.held
    route.detour = saturating(max(offer.arrival - arrival_alone(rail, view.state, view.drivers, train), 0), 12.0)
    exits, to_go = rail.nodes[location(rail, view.state, train)].exits, declared.lanes[rail.journeys[train].goal]
    if exits[RIGHT] != NONE:
        route.off_lane = saturating(max(to_go[exits[branch]] - to_go[exits[1 - branch]], 0), 10.0 * CELL)
    route.in_time = squashed(min(rail.max_steps - offer.arrival, AMPLE * rail.time_scale) / 20.0)
    route.on_time = squashed(min(rail.journeys[train].latest_arrival - offer.arrival, AMPLE * rail.time_scale) / 20.0)
    route.penalty = saturating(offer.penalty, 50.0)
    route.toll = logarithmic(offer.toll / rail.time_scale) / 4.0
    route.cleared = saturating(max(declared.trains[train].reach[branch] - 1, 0), 6.0)
    clashes, steps = 0, 0
    for stretch in found:
        missing = max(CLASH - max(stretch.clear_after, stretch.clear_before), 0)
        clashes, steps = clashes + (missing > 0), steps + missing
    route.meetings, route.clashes = saturating(len(found), 4.0), saturating(clashes, 2.0)
    route.clash_steps = saturating(steps, 40.0)
    next_decision = _describe_track(rail, declared, row, route)
    _describe_trains_on(view, declared, train, row, next_decision, route)
    _describe_those_it_slows(view, declared, train, row, route)


@inline
def _describe_track(rail: Railway, declared: Declarations, row: int, route: Record) -> int:
    """Returns the visit at which the train would next be asked."""
    visits, end = declared.drafts.visits[row], declared.drafts.spans[row].end
    next_decision, opposed, against, along = 1, 0, 0, 0
    while next_decision < end and not is_decision_point(rail, visits[next_decision].node):
        next_decision += 1
    route.next_decision = saturating(next_decision, 6.0)
    if next_decision < end:
        route.next_opposed = saturating(declared.load[rail.nodes[visits[next_decision].node].opposite], 1.0)
    for visit in visits[1:end]:
        oncoming = declared.load[rail.nodes[visit.node].opposite]
        opposed, against, along = opposed + (oncoming > 0), against + oncoming, along + declared.load[visit.node]
    route.opposed = opposed / end
    route.against, route.along = logarithmic(against / 50.0) / 2, logarithmic(along / 50.0) / 2
    return next_decision


@inline
def _describe_trains_on(
    view: View, declared: Declarations, train: int, row: int, next_decision: int, route: Record
) -> None:
    rail, state, visits = view.rail, view.state, declared.drafts.visits[row]
    facing, ahead, gridlocked, forks, standing, slowed = 0, 0, 0, 0, 0.0, 0.0
    for visit in range(1, declared.drafts.spans[row].end):
        node = rail.nodes[visits[visit].node]
        other = state.occupants[node.cell]
        if other != NONE and other != train:
            status, broken = declared.trains[other], state.trains[other].broken
            standing, gridlocked = standing + saturating(status.stood + broken, 4.0), gridlocked + status.is_gridlocked
            if status.lost:
                if route.lost_nearness == 0:
                    route.lost_nearness, route.lost_forks = nearness(visit), 1.0 / (1 + forks)
            elif leaves_by(declared, other, node.opposite):
                facing += 1
                if facing == 1:
                    route.facing_nearness, route.facing_forks = nearness(visit), 1.0 / (1 + forks)
                    route.facing_next = visit <= next_decision
            else:
                ahead, slower = ahead + 1, _steps_per_cell(rail, other) - _steps_per_cell(rail, train)
                if ahead == 1:
                    route.ahead_nearness, route.ahead_next = nearness(visit), visit <= next_decision
                    route.ahead_slower, route.ahead_stood = squashed(slower), saturating(status.stood + broken, 10.0)
                if visit < HORIZON and (slower > 0 or broken):
                    together = _cells_together(declared, row, visit, other, declared.routes.spans[other].current)
                    slowed = max(slowed, broken + slower * together - visit * _steps_per_cell(rail, train))
        forks += node.exits[RIGHT] != NONE
    route.standing, route.gridlocked = saturating(standing, 3.0), saturating(gridlocked, 1.0)
    route.facing, route.ahead, route.slowed = saturating(facing, 1.0), saturating(ahead, 3.0), saturating(slowed, 20.0)


@inline
def _describe_those_it_slows(view: View, declared: Declarations, train: int, row: int, route: Record) -> None:
    """Faster trains that would join the route soon behind this one, and that a wait here would let go first."""
    rail, state, visits = view.rail, view.state, declared.drafts.visits[row]
    visit = min(2, declared.drafts.spans[row].end - 1)
    node, steps, soonest = visits[visit].node, 0.0, NEVER
    for word in range(declared.users.shape[1]):
        others = other_users(declared, node, word, train)
        if state.trains[train].node != NONE:
            others &= ~declared.users[visits[0].node, word]  # these are behind it already
        while others:
            other, others = first_of(word, others)
            slower = _steps_per_cell(rail, train) - _steps_per_cell(rail, other)
            behind = expected_at(declared, rail, state, other, node) - visits[visit].enter
            if -CLASH < behind < slower * HORIZON:
                delay = slower * _cells_together(declared, row, visit, other, declared.visit_at[other, node]) - behind
                if delay > 0:
                    steps, soonest = steps + delay, min(soonest, behind + CLASH)
    route.slows, route.slows_soon = saturating(steps, 20.0), nearness(soonest) if steps else 0.0


@inline
def _cells_together(declared: Declarations, row: int, visit: int, other: int, its_visit: int) -> int:
    """For how long a draft and another train's route stay the same from these visits on, up to the horizon."""
    most = min(declared.drafts.spans[row].end - visit, declared.routes.spans[other].end - its_visit, HORIZON)
    for cells in range(1, most):
        if declared.drafts.visits[row, visit + cells].node != declared.routes.visits[other, its_visit + cells].node:
            return cells
    return most


@inline
def _steps_per_cell(rail: Railway, train: int) -> float:
    return rail.journeys[train].cell_length / rail.journeys[train].pace
