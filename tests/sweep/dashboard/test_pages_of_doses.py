"""The dashboard of cubes with tau_f."""

import numpy as np
import pytest
from playwright.sync_api import expect

import tcellsweep as ts
from support import until
from tcellsweep.dashboard.sweeps import OneSweep
from tcellsweep.dashboard.views import slice_view
from tcellsweep.storage.places import locate
from tcellsweep.work.coordinator import Coordinator
from tcellsweep.work.ledger import Ledger

DOSES = """Bokeh.documents.flatMap((document) => [...document.all_models])
    .filter((model) => model.data?.limit).flatMap(({ data }) => [...data.x, ...data.y])"""


def test_a_page_shows_dose_responses_and_potencies(browser, local_scheduler, path, client):
    z_f, tau_f = [0, *np.geomspace(100, 10_000, 20)], [0.2, 0.4, 1]
    sweep = ts.Sweep(z_f=z_f, tau_f=tau_f, g_act=[200, 300], method="exact")
    potency = ts.run(sweep, path, client=client).squeeze().tcell.potency()
    with (
        Ledger(sweep, place := locate(path)) as ledger,
        local_scheduler(OneSweep(Coordinator("doses", ledger), place)) as scheduler,
        browser.new_page() as page,
    ):
        page.goto(f"{scheduler.dashboard_link}?name=doses")
        expect(page.locator("#response-key")).to_have_attribute("data-points", "60", timeout=60_000)
        expect(page.locator("#response-key span")).to_have_text([f"tau_f = {t}" for t in tau_f])
        page.select_option("select[name=g_act]", "300")
        expected = pytest.approx(np.log10([*tau_f, *potency.sel(g_act=300).values]), abs=1e-5)
        until(lambda: page.evaluate(DOSES) == expected, 30)
        expect(page.locator(".alert:visible")).to_have_count(0)
        page.goto("about:blank")


@pytest.mark.parametrize("level", [{"p_self": 1e-7}, {"g_act": 200}])
@pytest.mark.parametrize(
    "known", [{"tau_f": [0.5, 1]}, {"models": {"tau_f": [0.5, 1]}}, {"tau_f": 1}, {}]
)
def test_the_cards_come_with_tau_f_and_meetings_bring_no_survival(level, known, path):
    sweep = ts.Sweep(z_f=[0, 9], **level, **known, pool=5000, meetings=10)
    with Ledger(sweep, locate(path)) as ledger:
        view = slice_view(ledger.cube, {})
    assert (view["has_doses"], view["survival"]) == (bool(known), None)
    against = view["potency"] and view["potency"]["against"]["value"]
    assert against == (None if known in ({}, {"tau_f": 1}) else "tau_f")
