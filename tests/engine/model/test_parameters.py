"""A parameter is declared once, and everything else follows."""

import inspect
import json
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import tcellsweep as ts
from support import ROOT, STANDARD_ERRORS, assert_same_bits
from tcellsweep.engine.model import parameters
from tcellsweep.engine.model.dwell import DWELL_LAWS
from tcellsweep.engine.model.parameters import PARAMETERS, Parameter, Range
from tcellsweep.spec.grid import describe_parameters


def test_the_keywords_of_a_sweep_are_the_declared_ones():
    keywords = inspect.signature(ts.Sweep).parameters
    assert list(keywords)[: len(describe_parameters())] == list(PARAMETERS)
    for name, parameter in PARAMETERS.items():
        assert keywords[name].default == (None if parameter.default_text else parameter.default)
        assert name in ts.Sweep.__doc__


def test_the_table_in_the_docs_is_the_declared_one():
    rows = ["| `{}` | {} | {} | {} |".format(k, *row) for k, row in describe_parameters().items()]
    assert "\n".join(rows) in (ROOT / "docs/model.md").read_text(encoding="utf-8")


@dataclass(frozen=True)
class Weibull:
    scale: float
    shape: float

    def log_density(self, times):
        return stats.weibull_min.logpdf(times, self.shape, scale=self.scale)

    def draw(self, rng, shape):
        return self.scale * rng.weibull(self.shape, shape)


@pytest.fixture
def toys(monkeypatch):
    monkeypatch.setitem(DWELL_LAWS, "weibull", lambda point: Weibull(point.tau_bar, point.shape))
    parameters.declare(Parameter("shape", "k", "shape of the toy law", 1.0, Range(0.5, 2)))
    yield
    del PARAMETERS["shape"]


def test_a_toy_parameter_and_a_toy_law_need_only_be_registered(toys, path, client, command):
    keys = {"z_f": 300, "g_act": [60, 100], "n": 100, "method": ["ss", "exact"], "seed": 1}
    plain = ts.run(ts.Sweep(**keys), path, client=client)
    sweep = ts.Sweep(**keys, dwell=["exponential", "weibull"], shape=[0.8, 1])
    cube = ts.run(sweep, path, client=client)
    assert cube.shape.long_name == "shape of the toy law"
    assert_same_bits(
        cube.sel(dwell="exponential", shape=1, drop=True)[list(plain)].reset_coords(drop=True),
        plain.reset_coords(drop=True),
    )

    exact, sampled = (cube.tcell.sel(method=name, dwell="weibull") for name in ("exact", "ss"))
    np.testing.assert_allclose(
        exact.estimate.sel(shape=1), plain.tcell.sel(method="exact").estimate, 1e-7
    )
    assert (exact.estimate.sel(shape=0.8) > 1.2 * exact.estimate.sel(shape=1)).all()
    miss = abs(sampled.estimate / exact.estimate - 1) / sampled.squared_relative_error**0.5
    assert miss.max() < STANDARD_ERRORS

    assert ts.plot.activation_curves(exact, x="shape").get_xlabel() == "shape of the toy law $k$"
    flags = "--z-f 300 --g-act 60 --n 100 --method exact --dwell weibull --json --shape"
    printed = json.loads(command("estimate", *flags.split(), 0.8)[1])
    assert printed["estimate"] == exact.estimate.sel(shape=0.8, g_act=60).item()
    assert "shape = '3': it is above the limit of 2" in command("estimate", *flags.split(), 3)[2]
