"""The dashboard in a real browser, while sweeps run."""

import io
import math
import re
import urllib.error
import urllib.request

import pandas as pd
import pytest
from playwright.sync_api import expect

import tcellsweep as ts
from support import read_exactly, until
from tcellsweep.dashboard.sweeps import OneSweep
from tcellsweep.storage.places import locate
from tcellsweep.work.coordinator import Coordinator
from tcellsweep.work.ledger import Ledger

expect.set_options(timeout=60_000)

FIRST_POINT = """Bokeh.documents.flatMap((document) => [...document.all_models])
    .find((model) => model.data?.y && model.data?.size).data.y[0]"""
NOTE_LABELS = """window.labels = new Set();
    const { fillText } = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
        labels.add(text);
        fillText.call(this, text, ...place);
    };"""
ZOOM = """([start, end]) => Bokeh.documents[0].roots()[0].y_range.setv({ start, end })"""
GRID = {
    "z_f": [0, 1000],
    "g_act": range(100, 1001, 10),
    "variant": ["basic", "extended"],
    "seed": 1,
}


@pytest.fixture
def page(browser, processes):
    """It asks for `processes` so that it closes before the servers that it polls are killed."""
    page, problems, requests = browser.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.problems = problems
    yield page
    page.close()
    assert not problems
    assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in requests)


def test_a_running_sweep_on_a_service(page, processes, slow_workers):
    server = processes.serve()
    job = ts.connect(server.address).submit(ts.Sweep(**GRID, samples=2e6), "dose (a+b)")
    page.goto(server.dashboard)
    expect(page.locator("#rows .state")).to_have_text("running")
    page.get_by_role("link", name="dose (a+b)").click()
    expect(page.locator("#name")).to_have_text("dose (a+b)")

    page.select_option("select[name=variant]", "extended")
    points = page.locator("#curve-key")
    until(lambda: int(points.get_attribute("data-points") or 0))
    cells, drawn = page.locator("#cells").inner_text(), points.get_attribute("data-points")
    expect(page.locator("#cells")).not_to_have_text(cells)
    expect(points).not_to_have_attribute("data-points", drawn)
    expect(page.locator("select[name=variant]")).to_have_value("extended")

    job.cancel()
    cube = job.result(partial=True)
    for variant in ("basic", "extended"):
        page.select_option("select[name=variant]", variant)
        first = cube.log10_estimate.sel(variant=variant, z_f=0, g_act=100).item()
        until(lambda: page.evaluate(FIRST_POINT) == pytest.approx(first, abs=1e-8))  # noqa: B023

    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    table = read_exactly(download.value.path())
    pd.testing.assert_frame_equal(table, cube.tcell.table(), check_exact=True, check_dtype=False)
    scope = {"ts": ts}
    exec(page.locator("#code").inner_text(), scope)
    assert scope["cube"].equals(cube)

    page.get_by_role("link", name="Dask status").click()
    expect(page.locator("canvas").first).to_be_visible()
    page.get_by_role("link", name="Sweeps").click()
    expect(page.locator("#rows .state")).to_have_text("cancelled")


def test_a_local_run_of_100_000_cells_shows_users_text_as_text(page, processes, tmp_path):
    text = "<img src=x onerror=alert(1)>&\"'"
    cube = tmp_path / f"{text}.zarr"
    with Ledger(ts.Sweep(z_f=5000, g_act=1, seed=1), locate(cube)) as ledger:
        ledger.fail(ledger.plan.to_do, text)
    (specification := tmp_path / "large.toml").write_text(
        "z_f = {start=0, stop=990, step=10}\ng_act = {start=100, stop=1099, step=1}"
    )
    run = processes.tcellsweep("run", specification, "--out", cube, "--workers", 1)
    link = run.expect(r"Dashboard: (\S+)\n")
    page.goto(link)
    page.get_by_role("link", name=text).click()
    expect(page.locator("#name")).to_have_text(text)
    expect(page.locator("#failures td").first).to_have_text(text)
    expect(page.locator("#cells")).to_contain_text("/ 100,000")
    expect(page.locator("#thinned")).to_be_visible()
    assert page.locator("main img").count() == 0

    query = page.url.partition("?")[2]
    with urllib.request.urlopen(f"{link}/slice.json?{query}") as reply:
        assert len(reply.read()) < 10**6
    with urllib.request.urlopen(f"{link}/table.csv?{query}") as reply:
        assert len(pd.read_csv(io.BytesIO(reply.read()))) == 101 * 1001
    for request, code in (
        (urllib.request.Request(f"{link}/slice.json?{query}", method="POST"), 405),
        (f"{link}/slice.json?name=other", 404),
    ):
        with pytest.raises(urllib.error.HTTPError, match=str(code)):
            urllib.request.urlopen(request)


def test_a_finished_sweep_compares_any_dimension_with_all_its_plots(page, processes):
    server = processes.serve()
    grid = {"z_f": [0, 500], "g_act": [150, 250], "g_thy": [140, math.inf]}
    sweep = ts.Sweep(**grid, composition=True, seed=1)
    cube = ts.connect(server.address).submit(sweep, "thymus").result().squeeze()
    page.goto(f"{server.dashboard}?name=thymus")
    expect(page.locator("#samples")).to_have_text("80K")
    expect(page.locator("#duration")).to_have_text(re.compile(r"\d+ s"))
    expect(page.locator("#throughput")).to_be_hidden()
    expect(page.locator("#survival tr")).to_have_text(["g_thy = 14095.09%", "no selection100%"])

    page.select_option("select[name=compare]", "g_thy")
    expect(page.locator("#discrimination-key span")).to_have_text(["g_thy = 140", "no selection"])
    page.select_option("#composition-at select", label="no selection")
    foreign = cube.sel(z_f=500)
    ratios = foreign.log10_estimate - cube.log10_estimate.sel(z_f=0)
    totals = foreign.conditional_mean.sel(g_thy=math.inf).sum("antigen")
    for expected in (foreign.log10_estimate.T, ratios.T, totals[::-1]):
        until(lambda: is_drawn(page, expected.values.ravel()))  # noqa: B023


def test_an_infinite_discrimination_is_shown(page, local_scheduler, path, client):
    sweep = ts.Sweep(z_f=[0, 500], g_act=[120, 150], g_thy=140, pool=1500, method="exact")
    assert math.isinf(ts.run(sweep, path, client=client).tcell.discrimination().ratio.max())
    with (
        Ledger(sweep, place := locate(path)) as ledger,
        local_scheduler(OneSweep(Coordinator("sharp", ledger), place)) as scheduler,
    ):
        page.goto(f"{scheduler.dashboard_link}?name=sharp")
        expect(page.locator("#discrimination-key")).to_contain_text("infinite")
        expect(page.locator("#discrimination-key")).to_have_attribute("data-points", "2")
        page.goto("about:blank")


def test_axes_have_round_ticks_and_a_page_that_cannot_draw_says_so(
    page, local_scheduler, path, client
):
    def shows(*labels):
        until(lambda: {*labels} <= {*page.evaluate("[...labels]")}, 30)
        page.evaluate("labels.clear()")

    sweep = ts.Sweep(z_f=[0, 777], g_act=[100, 123, 160], method="exact")
    ts.run(sweep, path, client=client)
    page.add_init_script(NOTE_LABELS)
    with (
        Ledger(sweep, place := locate(path)) as ledger,
        local_scheduler(OneSweep(Coordinator("narrow", ledger), place)) as scheduler,
    ):
        page.goto(link := f"{scheduler.dashboard_link}?name=narrow")
        shows("0.05", "0.1", "0.2", "777", "123")
        page.evaluate(ZOOM, [-400, -399.8])
        shows("1.2\u00d710⁻⁴⁰⁰", "1.4\u00d710⁻⁴⁰⁰")
        page.evaluate(ZOOM, [-31, 0])
        shows("10⁻³⁰", "10⁻¹⁵")
        expect(page.locator(".alert:visible")).to_have_count(0)
        assert not page.problems

        page.route("**/bokeh-api.min.js", lambda route: route.fulfill(body=""))
        page.goto(link)
        expect(page.locator("#cannot-draw")).to_be_visible()
        expect(page.locator("#cells")).to_have_text("6 / 6")
        page.goto("about:blank")
    page.problems.clear()


def is_drawn(page, values):
    drawn = page.evaluate("""Bokeh.documents.flatMap((document) => [...document.all_models])
        .map((model) => [...(model.data?.ys ?? [])].flat())""")
    return any(ys[-len(values) :] == pytest.approx(values, abs=1e-7) for ys in drawn)
