"""The prices and the report that ``flatland-lab solve`` leaves in its folder."""

import csv
from pathlib import Path

import pytest

from tests.planning.support import BOTTLENECK

NAME = "<img src=x>&amp;"
COLOUR_ACROSS = """canvas => {
    const pixels = canvas.getContext("2d").getImageData(canvas.width / 2, 0, 1, canvas.height).data;
    const y = [...Array(canvas.height).keys()].filter((y) => pixels[4 * y + 3] === 255).at(-1);
    return [y, ...pixels.slice(4 * y, 4 * y + 3)];
}"""
"""The lowest drawn pixel on the middle line of a canvas: its y, red, green and blue."""


@pytest.fixture
def solve(run, tmp_path):
    BOTTLENECK.save(tmp_path / f"{NAME}.pkl")
    return lambda *settings: run("solve", f"cases={tmp_path}", "iterations=300", "workers=1", "out=out", *settings)


def rows_of(name):
    return list(csv.DictReader(Path("out/prices", NAME, name).read_text(encoding="utf-8").splitlines()))


def test_the_bottleneck_is_drawn_in_dark_red_and_names_stay_text(solve, open_page):
    status, printed = solve("solver=path_coupling")
    assert status == 0, printed
    dearest = [row for row in rows_of("tracks.csv") if row["track"] == "1"]
    assert [(row["row"], int(row["column"])) for row in dearest] == [("1", column) for column in range(6, 14)]

    page = open_page(Path("out/report.html"))
    assert page.locator(".case").all_inner_texts() == [NAME, NAME]
    canvas = page.locator("canvas")
    y, red, green, _ = canvas.evaluate(COLOUR_ACROSS)
    assert red > 150 > 20 > green
    canvas.click(position={"x": canvas.bounding_box()["width"] / 2, "y": y})
    assert page.locator("output").inner_text().endswith(f"track 1, price {float(dearest[0]['price']):.1f}")


def test_a_declined_request_has_no_arrival_and_is_priced_at_its_profit(solve):
    status, printed = solve("solver=path_coupling", "solver.profits=[100,100,22]", "solver.headway=1")
    assert status == 0, printed
    requests = rows_of("requests.csv")
    assert [bool(row["arrival"]) for row in requests] == [True, True, False]
    assert int(requests[2]["alone"]) < float(requests[2]["price"]) == pytest.approx(22, abs=1)


def test_profits_that_do_not_fit_a_case_are_refused_before_any_output(solve):
    status, printed = solve("solver=path_coupling", "solver.profits=[1,2]")
    assert status != 0
    assert "2 entries" in printed
    assert not Path("out").exists()


def test_a_solver_without_prices_gets_the_table_alone(solve, open_page):
    assert solve("solver=prioritized")[0] == 0
    page = open_page(Path("out/report.html"))
    assert "3/3" in page.locator("#results").inner_text()
    assert page.locator("canvas").count() == 0
    assert not Path("out/prices").exists()
