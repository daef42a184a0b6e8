"""The ``report.html`` of ``solve``: the result of each case, and its track prices on the map."""

from collections.abc import Sequence
from pathlib import Path

from flatland_rl_lab.evaluation.pictures.page import write_page
from flatland_rl_lab.evaluation.solving import Solution
from flatland_rl_lab.planning.solvers.base import stops_left_out
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.scenarios.suites.published import GENERATED
from flatland_rl_lab.scenarios.track_map import packed_pieces

_LISTED = 8
"""The tracks and the requests named beside a map."""


def write_solve_report(path: Path, scenarios: Sequence[Scenario], solutions: Sequence[Solution]) -> None:
    """``solutions`` has one for each scenario, in the same order."""
    cases, maps = [], []
    for scenario, (row, prices) in zip(scenarios, solutions, strict=True):
        unserved = stops_left_out(scenario, row.objective)
        cases.append({"row": row, "generated": row.case.startswith(GENERATED), "unserved": unserved, "prices": prices})
        if prices is not None:
            by_surcharge = sorted(enumerate(prices.requests), key=lambda pair: pair[1].alone - pair[1].price)
            cases[-1]["requests"] = by_surcharge[:_LISTED]
            tracks = [track._asdict() for track in prices.tracks]
            maps.append({"pieces": packed_pieces(scenario.grid), "tracks": tracks})
    write_page(path, "solve.html", cases=cases, maps=maps, listed=_LISTED)
