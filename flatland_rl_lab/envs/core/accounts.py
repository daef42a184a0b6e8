"""A train's account: running totals, from which every reward is worked out."""

from flatland_rl_lab.compiled import NEVER, NONE, Record, inline, record
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.masks.base import expected_arrival
from flatland_rl_lab.sim.rewards import FORCED_HALT, NOT_SERVED
from flatland_rl_lab.sim.state import DONE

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
    idle="i4",  # steps in which it was ready or on the map, and did not move
    stood="i4",  # those of them on the map
    lost="?",  # it is on the map, and the mask knows that it will never arrive
    score="f8",  # Flatland's rewards so far
    toll="f8",  # the steps that its choices were expected to cost the other trains
    track_delay="i4",  # the steps of waiting and detour in the offer on which it departed
    stop_penalty="f8",  # what Flatland charges, or is expected to, for its stops and for forced halts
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
    state = episode.simulation.state
    if state.trains[train].status == DONE or state.clock[0].over:
        return True
    return episode.step_state[0].ends_lost and is_lost(episode, train)


@inline
def write_account(episode: Episode, env: int, train: int, account: Record) -> None:
    rail, state, driver = episode.simulation.rail, episode.simulation.state, episode.drivers[train]
    account.env, account.train, account.step = env, train, state.clock[0].now
    account.arrived = state.trains[train].status == DONE
    account.departed = driver.cleared or account.arrived
    account.ended = has_ended(episode, train)
    account.arrival = arrival_outlook(episode, train)
    account.lost = is_lost(episode, train)
    account.stood = driver.stood
    account.latest_arrival = rail.journeys[train].latest_arrival
    account.track_delay = driver.track_delay
    charged = episode.simulation.penalties[train]
    account.stop_penalty = charged[NOT_SERVED:].sum() if account.ended else driver.stop_penalty + charged[FORCED_HALT]
    account.max_steps, account.time_scale = rail.max_steps, rail.time_scale
    account.cells, account.idle, account.score, account.toll = driver.cells, driver.idle, driver.score, driver.toll
