"""The replay, used in a browser."""

from dataclasses import replace

import pytest
from flatland.envs.rewards import DefaultRewards
from playwright.sync_api import expect

import flatland_rl_lab as lab
from flatland_rl_lab.scenarios import Malfunctions, Stop, Train
from tests.maps import EAST, LINE, WEST, drawn, random_scenario

HEAD_ON = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)), max_steps=60)


@pytest.fixture
def replay(open_page, tmp_path):
    def replay(scenario, mask):
        recording = lab.record_episode(lab.load_policy("greedy", mask), scenario)
        lab.save_replay(recording, tmp_path / "replay.html")
        return open_page(tmp_path / "replay.html"), recording

    return replay


def picture(page, canvas):
    page.evaluate("() => new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
    return page.locator(canvas).evaluate("(canvas) => canvas.toDataURL()")


def seek(page, step):
    page.fill("#time", str(step))
    expect(page.locator("#clock")).to_contain_text(f"step {step} of")


def test_it_plays_pauses_and_seeks(replay):
    page, _ = replay(replace(HEAD_ON, max_steps=600), "none")
    start = picture(page, "#map")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#clock")).not_to_contain_text("step 0 ")
    page.get_by_role("button", name="Pause").click()
    picture(page, "#map")
    paused = page.inner_text("#clock")
    page.wait_for_timeout(300)
    assert page.inner_text("#clock") == paused
    seek(page, 4)
    assert picture(page, "#map") != start
    page.locator("#time").blur()
    page.keyboard.press("Control+ArrowRight")  # is left to the browser
    page.keyboard.press("ArrowRight")
    picture(page, "#map")
    expect(page.locator("#clock")).to_contain_text("step 5 of")


def test_it_zooms_pans_and_fits_again(replay):
    page, _ = replay(HEAD_ON, "cpr")
    views = [picture(page, "#map")]
    page.click("#zoom-out")
    views.append(picture(page, "#map"))
    page.mouse.move(300, 300)
    page.mouse.down()
    page.mouse.move(380, 340)
    page.mouse.up()
    views.append(picture(page, "#map"))
    page.mouse.wheel(0, -100)
    page.wait_for_timeout(200)
    views.append(picture(page, "#map"))
    assert len(set(views)) == 4
    page.click("#fit")
    assert picture(page, "#map") == views[0]


def test_a_clicked_train_shows_its_route_its_diagram_and_who_blocks_it(replay):
    page, recording = replay(HEAD_ON, "none")
    seek(page, 20)
    unselected = picture(page, "#map")
    row, column = recording.runs[0].visits[-1].cell
    x, y = page.evaluate("([x, y]) => map.toPixels(x, y)", [column + 0.5, row + 0.5])
    page.click("#map", position={"x": x, "y": y})
    expect(page.locator("#train")).to_have_value("0")
    expect(page.locator("#activity")).to_have_text("blocked")
    expect(page.locator("#journey")).to_contain_text("From (0, 1) to (0, 6)")
    assert picture(page, "#map") != unselected
    diagram = picture(page, "#diagram")
    page.click("#diagram", position={"x": 250, "y": 100})
    assert picture(page, "#diagram") != diagram
    page.get_by_role("button", name="Train 1").click()
    expect(page.locator("#train")).to_have_value("1")


@pytest.mark.parametrize(("rate", "reason"), [(0, "masked"), (50, "broken")])
def test_a_train_off_the_map_says_why_it_waits(replay, rate, reason):
    page, _ = replay(replace(HEAD_ON, malfunctions=Malfunctions(rate, 9, 9)), "cpr")
    page.select_option("#train", "1")
    seek(page, 3)
    expect(page.locator("#activity")).to_have_text(reason)
    expect(page.locator("#since")).to_contain_text("off the map")


def test_a_train_that_waits_off_the_map_is_listed_by_its_start_and_can_be_picked_there(replay):
    page, recording = replay(HEAD_ON, "cpr")
    seek(page, 3)
    expect(page.locator("#waiting p")).to_have_text(["(0, 6) 1"])
    page.click("#waiting button")
    expect(page.locator("#train")).to_have_value("1")
    seek(page, recording.runs[1].visits[-1].step)
    expect(page.locator("#waiting")).to_have_text("Nobody")


def test_small_trains_have_their_numbers_beside_them_unless_that_is_turned_off(replay):
    page, _ = replay(drawn("╶" + "─" * 98 + "╴", Train((0, 1), EAST, (0, 9))), "none")
    seek(page, 3)
    numbered = picture(page, "#map")
    page.uncheck("#numbers")
    assert picture(page, "#map") != numbered


@pytest.mark.parametrize("seed", range(4))
def test_trains_are_drawn_in_the_cells_where_they_were(replay, seed):
    page, recording = replay(random_scenario(seed), "cpr")
    drawn_cells = page.evaluate(
        """() => trains.map((train) => train.visits.map(({ step }) => train.poseAt(step))
            .map(({ x, y }) => [Math.floor(y), Math.floor(x)]))"""
    )
    assert drawn_cells == [[list(visit.cell) for visit in run.visits] for run in recording.runs]


@pytest.mark.parametrize("name", ["<b>=1+1", "</title></script><b>{{ 7 * 7 }}"])
def test_a_case_name_stays_text(replay, name):
    page, _ = replay(replace(HEAD_ON, name=name), "cpr")
    assert (page.inner_text("h1"), page.title()) == (name, f"Replay of {name}")
    assert page.locator("b").count() == 0


def test_200_trains_on_150_by_150_make_a_small_file_that_draws_quickly(replay, tmp_path, monkeypatch):
    # A replay shows no rewards, and for those at the step limit Flatland would measure every distance on the map.
    monkeypatch.setattr(DefaultRewards, "end_of_episode_reward", lambda rewards, *_, **__: rewards.empty())
    scenario = replace(lab.load_cases("round2")[-1], max_steps=400)
    assert (scenario.grid.shape, len(scenario.trains)) == ((150, 150), 200)
    page, _ = replay(scenario, "timed")
    assert (tmp_path / "replay.html").stat().st_size < 400_000
    page.select_option("#train", "0")
    milliseconds = page.evaluate(
        """() => Array.from({ length: 101 }, (_, frame) => {
            const started = performance.now();
            player.time = 200 + frame;
            drawFrame(started);
            map.canvas.getContext("2d").getImageData(0, 0, 1, 1); // waits for the drawing
            return performance.now() - started;
        })"""
    )
    assert sorted(milliseconds)[50] < 1000 / 30


def test_a_train_is_shown_at_its_stop_and_the_diagram_has_the_window(replay):
    diagrams = []
    for latest in (5, 9):
        stop = Stop((((0, 3), EAST),), latest_arrival=latest, earliest_departure=12)
        scenario = drawn(LINE, Train((0, 1), EAST, (0, 6), stops=(stop,))).with_rewards("ecml2026")
        page, _ = replay(scenario, "timed")
        page.select_option("#train", "0")
        seek(page, 7)
        expect(page.locator("#activity")).to_contain_text("at a stop")
        diagrams.append(picture(page, "#diagram"))
    assert diagrams[0] != diagrams[1]
