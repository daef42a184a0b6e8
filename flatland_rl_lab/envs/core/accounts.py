"""A train's account: running totals, from which every reward is worked out."""

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Floats, Record, Records, inline, record
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.masks.base import blame, expected_arrival, may_be_lost
from flatland_rl_lab.sim.railway import distance
from flatland_rl_lab.sim.rewards import FORCED_HALT, NOT_SERVED, cancellation_penalty
from flatland_rl_lab.sim.state import DONE, location

ACCOUNT = record(
    env="i4",
    train="i4",
    step="i4",
    departed="?",  # it has accepted an offer
    arrived="?",
    ended="?",  # its last account: it has arrived, or the episode is over
    arrival="i4",  # the step on which it arrived or is expected to; NEVER once it is lost
    latest_arrival="i4",
    max_steps="i4",
    time_scale="f4",  # the scenario's mean free run
    cells="i4",  # cells travelled
    distance="i4",  # cells to its target by the shortest path; 0 once it has arrived; the step limit if there is none
    idle="i4",  # steps in which it was ready or on the map, and did not move
    soonest="i4",  # once it has departed: the step on which it would have arrived with the map to itself
    lost="?",  # it is on the map, and the mask knows that it will never arrive
    score="f8",  # Flatland's rewards so far
    toll="f8",  # the steps that its choices were expected to cost the other trains
    track_delay="i4",  # the steps of waiting and detour in the offer on which it departed
    stop_penalty="f8",  # what Flatland charges, or is expected to, for its stops and for forced halts
    cancellation="f4",  # what Flatland charges if it never departs, apart from its stops
    # Only the masks free and interlocked keep these two.
    held_up="i4",  # the steps that other trains have stood in queues that it headed
    gridlocked="i4",  # the steps that it has stood in or behind a circle of trains that wait for each other
    # The whole episode.
    trains="i4",
    team_waiting="i4",  # trains that are ready to depart
    team_running="i4",  # that have departed and not arrived
    team_standing="i4",  # those of them that did not move in the last step
    team_arrived="i4",
    team_idle="i8",  # the sum of all trains' idle steps
)


@inline
def arrival_outlook(episode: Episode, train: int) -> int:
    state = episode.simulation.state
    if state.trains[train].status == DONE:
        return state.trains[train].arrival
    if state.clock[0].over:
        return NEVER
    rail, driver = episode.simulation.rail, episode.drivers[train]
    expected = expected_arrival(episode.mask, rail, state, train)
    is_at_home = state.trains[train].node == NONE and not driver.cleared
    return min(max(expected, driver.free_arrival) if is_at_home else expected, NEVER)


@inline
def is_lost(episode: Episode, train: int) -> bool:
    rail, state = episode.simulation.rail, episode.simulation.state
    return state.trains[train].node != NONE and expected_arrival(episode.mask, rail, state, train) >= NEVER


@inline
def has_ended(episode: Episode, train: int) -> bool:
    """A train that has turned off for good is lost too, but is still asked, so its account stays open."""
    rail, state = episode.simulation.rail, episode.simulation.state
    if state.clock[0].over or (state.trains[train].status == DONE and not episode.step_state[0].ends_together):
        return True
    is_paid_off = episode.step_state[0].ends_lost and may_be_lost(episode.mask, train) and is_lost(episode, train)
    return is_paid_off and distance(rail, train, state.trains[train].node) < NEVER


@inline
def write_account(episode: Episode, env: int, train: int, account: Record) -> None:
    rail, state, driver = episode.simulation.rail, episode.simulation.state, episode.drivers[train]
    account.env, account.train, account.step = env, train, state.clock[0].now
    account.arrived = state.trains[train].status == DONE
    account.departed = driver.cleared or account.arrived
    account.ended = has_ended(episode, train)
    account.arrival = arrival_outlook(episode, train)
    account.lost = is_lost(episode, train)
    to_go = distance(rail, train, location(rail, state, train))
    account.distance = 0 if account.arrived else rail.max_steps if to_go == NEVER else to_go
    account.soonest = driver.soonest
    account.held_up, account.gridlocked = blame(episode.mask, train)
    account.cancellation = cancellation_penalty(rail, train)
    account.latest_arrival = rail.journeys[train].latest_arrival
    account.track_delay = driver.track_delay
    charged = episode.simulation.penalties[train]
    is_settled = account.arrived or state.clock[0].over
    account.stop_penalty = charged[NOT_SERVED:].sum() if is_settled else driver.stop_penalty + charged[FORCED_HALT]
    account.max_steps, account.time_scale = rail.max_steps, rail.time_scale
    account.cells, account.idle, account.score, account.toll = driver.cells, driver.idle, driver.score, driver.toll
    team = episode.step_state[0]
    account.trains, account.team_arrived, account.team_idle = len(state.trains), state.clock[0].arrived, team.idle
    account.team_waiting, account.team_running, account.team_standing = team.waiting, team.under_way, team.standing


EPISODE_FEATURES = 7


def episode_features(accounts: Records) -> Floats:
    """For each account, how its whole episode stands."""
    shares = [accounts[f"team_{name}"] / accounts["trains"] for name in ("waiting", "running", "standing", "arrived")]
    idle = accounts["team_idle"] / accounts["trains"] / accounts["time_scale"]
    others = accounts["step"] / accounts["max_steps"], np.log(accounts["trains"]) / 4, np.log1p(idle)
    return np.column_stack([*shares, *others]).astype(np.float32)
