"""Who is asked when, what a choice does, and how the choices become Flatland actions.

A step is prepared in three stages: `open_step`, then `next_to_decide` and `take_choice` until nobody is left, then
`write_actions`. Training and evaluation both go through them; only what plays the step differs.
"""

from flatland_rl_lab._jit import NEVER, NONE, Flags, Record, inline, inner, kernel
from flatland_rl_lab.envs.core.episode import Episode, arrival_alone
from flatland_rl_lab.masks.base import STOP, accept, decline, has_news, offer, steer, update
from flatland_rl_lab.masks.demand import add_demand
from flatland_rl_lab.planning.search.cost_to_go import CostToGo, free_journey
from flatland_rl_lab.planning.search.costs import POINT, arrival_cost
from flatland_rl_lab.sim.driving import action_to_take, is_within_cell
from flatland_rl_lab.sim.railway import LEFT, RIGHT, Railway, can_depart
from flatland_rl_lab.sim.state import DONE, State, free_arrival, has_stops_ahead, next_move
from flatland_rl_lab.sim.stops import penalty_so_far


@inline
def open_step(episode: Episode) -> None:
    """Take note of what the last step did."""
    rail, state, step_state = episode.simulation.rail, episode.simulation.state, episode.step_state[0]
    update(episode.mask, rail, state)
    step_state.step = state.clock[0].now
    step_state.turn = step_state.under_way = step_state.waiting = step_state.standing = 0
    step_state.offered = step_state.must_depart = NONE
    step_state.stalled = True
    for train in range(len(state.trains)):
        driver, present = episode.drivers[train], state.trains[train]
        driver.score += present.reward
        if (present.status == DONE and not driver.cleared) or driver.parked:
            continue
        if present.node != driver.node or present.status == DONE:
            driver.cells += driver.node != NONE
            driver.ask_at, driver.choice = 0, NONE
            driver.cleared = present.status != DONE
            step_state.stalled = False
        elif present.progress != driver.progress:
            step_state.stalled = False
        elif driver.waiting or driver.cleared:
            driver.idle += 1
            step_state.idle += 1
            step_state.standing += driver.cleared
        elif next_move(rail, state, train) == step_state.step + 1 and can_depart(rail, train):
            driver.waiting = True
        if driver.waiting:
            _set_hopeful(episode, train, free_arrival(rail, state, train) <= rail.max_steps)
        driver.node, driver.progress = present.node, present.progress
        step_state.under_way += driver.cleared
        step_state.waiting += driver.waiting


@inline
def next_to_decide(episode: Episode) -> int:
    """The next train that has a choice to make in this step, or `NONE`. Those with only one make it on the way."""
    step_state = episode.step_state[0]
    while step_state.turn < len(episode.order):
        train = episode.order[step_state.turn]
        step_state.turn += 1
        if not _is_due(episode, train):
            continue
        _make_offer(episode, train)
        offers = episode.offers[train]
        if offers[LEFT].allowed or offers[RIGHT].allowed:
            if not step_state.decisions_only or offers[LEFT].allowed + offers[RIGHT].allowed + offers[STOP].allowed > 1:
                return train
            _carry_out(episode, train, _fallback(episode, train))
    return NONE


@inline
def take_choice(episode: Episode, train: int, choice: int) -> None:
    """Carry out a choice. Where it is masked, or an earlier choice has taken its track, the fallback is carried out."""
    if episode.step_state[0].offered != train:
        _make_offer(episode, train)
    allowed = choice != NONE and episode.offers[train, choice].allowed
    _carry_out(episode, train, choice if allowed else _fallback(episode, train))


@inline
def write_actions(episode: Episode) -> None:
    rail, state = episode.simulation.rail, episode.simulation.state
    for train in range(len(state.trains)):
        driver, present = episode.drivers[train], state.trains[train]
        driver.wanted = NONE
        branch = NONE
        if driver.cleared and driver.choice != STOP and present.broken == 0:
            rolls_on = is_within_cell(rail, state, train)
            branch = LEFT if rolls_on else steer(episode.mask, rail, state, train)
            if branch != NONE and not rolls_on:
                node = rail.journeys[train].start if present.node == NONE else rail.nodes[present.node].exits[branch]
                driver.wanted = rail.nodes[node].cell
        episode.actions[train] = action_to_take(rail, state, train, branch)
    for train in range(len(state.trains)):
        if episode.drivers[train].wanted != NONE and _would_jam_a_ring(episode, train):
            episode.actions[train] = action_to_take(rail, state, train, NONE)


@inline
def _set_hopeful(episode: Episode, train: int, hopeful: bool) -> None:
    if episode.drivers[train].hopeful != hopeful:
        episode.drivers[train].hopeful = hopeful
        add_demand(episode.simulation.rail, episode.demand, train, 1 if hopeful else -1)


@inline
def _is_due(episode: Episode, train: int) -> bool:
    rail, state, step_state = episode.simulation.rail, episode.simulation.state, episode.step_state[0]
    driver, present = episode.drivers[train], state.trains[train]
    if present.broken > 0 or driver.parked:
        return False
    if present.node == NONE and not driver.waiting:
        return False
    if step_state.calls_trains and step_state.decisions_only:
        return has_news(episode.mask, train)
    if present.node == NONE:
        is_needed = step_state.safe and step_state.under_way == 0
        return step_state.step >= driver.ask_at or has_news(episode.mask, train) or is_needed
    if step_state.step < driver.ask_at and not (step_state.safe and step_state.stalled and driver.choice == STOP):
        return False
    node = rail.nodes[present.node]
    matters = node.exits[RIGHT] != NONE or node.before_join
    return not step_state.decisions_only or (matters and next_move(rail, state, train) == step_state.step + 1)


@inline
def _make_offer(episode: Episode, train: int) -> None:
    rail, state, step_state = episode.simulation.rail, episode.simulation.state, episode.step_state[0]
    offers, node = episode.offers[train], state.trains[train].node
    for choice in range(3):
        blank = offers[choice]
        blank.allowed = blank.held = False
        blank.arrival = blank.cells = blank.track_time = blank.toll = blank.halts = blank.penalty = 0
    offer(episode.mask, rail, state, episode.demand, train, step_state.patience, offers)
    step_state.offered = train

    branches = offers[LEFT].allowed + offers[RIGHT].allowed
    if branches == 0:
        return
    for branch in range(2):
        offers[branch].cost = arrival_cost(rail, train, offers[branch].arrival) + round(POINT * offers[branch].penalty)
    if has_stops_ahead(rail, state, train):
        _note_free_journey(episode.guide, rail, state, train, episode.drivers[train])
    if offers[STOP].held:
        return
    if node == NONE:
        # In a plan, the trains on the map may be waiting for one that is not.
        is_needed = step_state.stalled if step_state.calls_trains else step_state.under_way == 0
        if step_state.safe and is_needed and (step_state.must_depart == NONE or step_state.must_depart == train):
            step_state.must_depart = train
            offers[STOP].allowed = False
    elif (step_state.safe and step_state.stalled) or (
        step_state.decisions_only and branches == 1 and not (rail.nodes[node].before_join or step_state.calls_trains)
    ):
        offers[STOP].allowed = False


@inner
def _note_free_journey(guide: CostToGo, rail: Railway, state: State, train: int, driver: Record) -> None:
    journey = free_journey(guide, rail, state, train)
    driver.free_arrival, driver.free_cells, driver.free_halts = journey.arrival, journey.cells, journey.halts
    driver.platform, driver.at_platform = journey.platform, min(journey.at_platform, NEVER)
    skipping = rail.journeys[train].stops * rail.rules[0].intermediate_not_served_penalty
    driver.free_penalty = min(max(journey.cost - arrival_cost(rail, train, journey.arrival), 0) / POINT, skipping)
    if driver.waiting:
        driver.stop_penalty = driver.free_penalty


@inline
def _fallback(episode: Episode, train: int) -> int:
    """Stay off the map if that is allowed; otherwise keep to the route held, or take the cheaper branch."""
    left, right, stop = episode.offers[train, LEFT], episode.offers[train, RIGHT], episode.offers[train, STOP]
    if not (left.allowed or right.allowed) or (stop.allowed and (stop.held or episode.drivers[train].waiting)):
        return STOP
    if left.held or not right.allowed:
        return LEFT
    return RIGHT if right.held or not left.allowed or right.cost < left.cost else LEFT


@inner
def _carry_out(episode: Episode, train: int, choice: int) -> None:
    rail, state = episode.simulation.rail, episode.simulation.state
    step_state, driver = episode.step_state[0], episode.drivers[train]
    step_state.offered = NONE
    if choice == STOP and episode.offers[train, STOP].held:  # it leaves when its route does
        return
    driver.toll += episode.offers[train, choice].toll
    driver.choice = choice
    driver.ask_at = step_state.step + step_state.patience
    if choice == STOP:
        decline(episode.mask, rail, state, train, step_state.patience)
    else:
        accept(episode.mask, rail, state, train, choice)
        if rail.journeys[train].stops > 0:
            driver.stop_penalty = penalty_so_far(rail, state, train) + episode.offers[train, choice].penalty
        if driver.waiting:
            _set_hopeful(episode, train, False)
            driver.soonest = arrival_alone(rail, state, episode.drivers, train)
            driver.track_delay = episode.offers[train, choice].arrival - driver.soonest
            driver.waiting, driver.cleared = False, True
            step_state.under_way, step_state.waiting = step_state.under_way + 1, step_state.waiting - 1


@inline
def _would_jam_a_ring(episode: Episode, train: int) -> bool:
    """Whether the train asks, from outside, for a cell of a full ring.

    Flatland would give it the cell if its handle is lower, and then refuse the move: the ring could never rotate.
    """
    occupants, cell = episode.simulation.state.occupants, episode.drivers[train].wanted
    onward = cell
    for _ in range(len(episode.drivers)):
        ahead = NONE if onward == NONE else occupants[onward]
        if ahead == NONE or ahead == train:
            return False
        onward = episode.drivers[ahead].wanted
        if onward == cell:
            return True
    return False


@kernel
def resume_drivers(episode: Episode, has_route: Flags, parked: Flags) -> None:
    """After trains have been moved by somebody else, and the mask has taken that in: begin the step anew."""
    for train, driver in enumerate(episode.drivers):
        present = episode.simulation.state.trains[train]
        driver.parked, driver.cleared = parked[train], has_route[train] and not parked[train]
        if present.node != NONE or present.status == DONE:
            _set_hopeful(episode, train, False)
            driver.waiting = False
        if present.node != NONE or not driver.waiting:
            driver.node, driver.choice, driver.ask_at = present.node, NONE, 0
    episode.step_state[0].step = episode.step_state[0].asking = NONE
