"""The dashboard of cubes with models or with p_self."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

import tcellsweep as ts
from support import until
from tcellsweep.dashboard.sweeps import OneSweep
from tcellsweep.dashboard.views import csv_pieces, slice_view
from tcellsweep.storage.places import locate
from tcellsweep.work.coordinator import Coordinator
from tcellsweep.work.ledger import Ledger

MODELS = {"inf": {}, "007": {"tau_bar": 0.05}, " <b>a&b=é, +#": {"m_v": 500}}
LIMITS = """Bokeh.documents.flatMap((document) => [...document.all_models])
    .filter((model) => model.data?.limit).flatMap(({ data }) => [...data.x, ...data.y])"""


def test_a_page_shows_curves_and_limits_and_keeps_labels_as_text(
    browser, local_scheduler, path, client
):
    z_f = range(400, 4001, 400)
    sweep = ts.Sweep(z_f=z_f, p_self=[1e-7, 1e-6], method="exact", models=MODELS)
    limits = ts.run(sweep, path, client=client).squeeze().tcell.detection_limit()
    with (
        Ledger(sweep, place := locate(path)) as ledger,
        local_scheduler(OneSweep(Coordinator("few", ledger), place)) as scheduler,
        browser.new_page() as page,
    ):

        def shows(places, values):
            expected = pytest.approx([*places, *np.log10(values.values)], abs=1e-5)
            until(lambda: page.evaluate(LIMITS) == expected, 30)

        page.goto(f"{scheduler.dashboard_link}?name=few")
        expect(page.locator("#curve-key span")).to_have_text(list(MODELS), timeout=60_000)
        expect(page.locator("#curve-key")).to_have_attribute("data-points", "30")
        shows(range(3), limits.sel(p_self=1e-7))
        page.select_option("select[name=against]", "m_v")
        page.select_option("select[name=p_self]", "1e-06")
        shows([1500, 1500, 500], limits.sel(p_self=1e-6))

        page.select_option("select[name=compare]", "p_self")
        page.select_option("select[name=model]", index=2)
        page.select_option("select[name=against]", "p_self")
        page.reload()
        shows([1e-7, 1e-6], limits[2])
        expect(page.locator("#fixed")).to_contain_text("m_v = 500")
        expect(page.locator(".alert:visible, main b")).to_have_count(0)
        page.goto("about:blank")


@pytest.mark.parametrize("level", [{"p_self": 1e-7}, {"g_act": [100, 200]}])
@pytest.mark.parametrize("thymus", ["g_thy", "deleted"])
def test_a_slice_of_many_unfinished_models_is_small(level, thymus, path):
    models = {thymus: np.linspace(0.1, 0.9, 600)}
    with Ledger(ts.Sweep(z_f=[0, 9], **level, models=models), locate(path)) as ledger:
        ledger.fail(ledger.plan.to_do[-1:], "it broke")
        view = slice_view(ledger.cube, {"compare": "model"})
        last = "".join(csv_pieces(ledger.cube)).splitlines()[-1]
    assert len(json.dumps(view, allow_nan=False)) < 60_000
    assert view["rows"][-1] == view["survival"][-1]["label"] == "model = 599"
    assert view["failures"][0]["first"].startswith("model = 599, z_f = 9")
    assert last.startswith("599,9.0,")
    if "p_self" in level:
        assert (view["limit"]["against"]["value"], len(view["limit"]["places"])) == (thymus, 500)
    else:
        assert (view["limit"], view["g_act"]) == (None, [100, 200])
