"""How an estimate shows itself."""

import html
import re

from IPython.core.formatters import DisplayFormatter

import tcellsweep as ts


def test_a_notebook_shows_the_point_and_all_that_print_does():
    result = ts.estimate(z_f=100, g_act=30, peptides=[800, 120], tau_bar=0.05, samples=20, seed=1)
    shown = DisplayFormatter().format(result)[0]["text/html"]
    words = html.unescape(re.sub("<[^>]*>", " ", shown)).split()
    point, rest = " ".join(words).split(" estimate ", 1)
    assert (
        point.removeprefix("point ")
        == "z_f = 100, g_act = 30, n = 3, variant = basic, method = is, tau_bar = 0.05"
    )
    assert ["estimate", *rest.split()] == str(result).split()
    assert "Note:" in words
