"""The teacher of `interlocked`.

A `BlockPlan` does not foresee all that the interlocking will refuse, and a refusal in a jam can cost a lot. So the
teacher now and then plays on behind the mask itself, once in each of a few styles, and goes on in the best.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Records
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.sim.xorshift import Stream, new_stream
from flatland_rl_lab.teacher.block_adviser import BlockAdviser
from flatland_rl_lab.teacher.blocks.search import ON_MAP, set_prices

_HORIZON, _PERIOD = 1.0, 0.5
"""In mean free runs: how far the styles are played, and how often."""


class _Style(NamedTuple):
    on_map: float = ON_MAP
    off_lane: float = 2.5
    """These two are the search's prices. Running against the lanes closes refuges."""
    follows_plan: bool = True
    """Or else the tuned rule."""

    def take_up(self, adviser: BlockAdviser) -> None:
        set_prices(adviser.desk.improver.search, self.on_map, self.off_lane)
        adviser.follows_plan = self.follows_plan


_USUAL = _Style()
_STYLES = _USUAL, _Style(follows_plan=False), _Style(on_map=1.0), _Style(off_lane=10.0)


class LookaheadAdviser(BlockAdviser):
    def __init__(self, episode: Episode, effort: float, seed: int) -> None:
        super().__init__(episode, effort, seed)
        self._rng, self._next_look = np.random.default_rng(seed), 0

    def _wish(self, train: int, offers: Records) -> int:
        time_scale, now = self.desk.present.rail.time_scale, self.episode.step_state["step"][0]
        if now >= self._next_look:
            candidates = [(style, new_stream(int(self._rng.integers(2**63)))) for style in _STYLES]
            costs = [self._cost_in(style, stream, now + _HORIZON * time_scale) for style, stream in candidates]
            style, stream = candidates[np.argmin(costs)]
            style.take_up(self)
            self.desk.improver.stream[:], self._next_look = stream, now + _PERIOD * time_scale
        return super()._wish(train, offers)

    def _cost_in(self, style: _Style, stream: Stream, until: float) -> float:
        """That of the trains that have arrived by then, and of the plan for the others."""
        trial, adviser = self._begin_trial()
        style.take_up(adviser)
        adviser.desk.improver.stream[:], step = stream, trial.episode.step_state["step"]
        while (train := trial.ask()) != NONE and step[0] <= until:
            trial.act(adviser.advise(train))
        _USUAL.take_up(adviser)
        return trial.cost(adviser.expected_costs())
