"""Input as people write it, and refusals that name their cause."""

import array
import itertools
import json
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tcellsweep as ts

GOOD = {"z_f": [0, 1000], "g_act": [100, 150, 200]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z_f": [0, -1]}, "z_f = -1: it must not be negative"),
        ({"z_f": None}, "z_f is missing"),
        ({"g_act": math.nan}, "g_act = nan: it must be a finite number"),
        ({"g_act": [math.inf]}, "g_act = inf"),
        ({"g_act": []}, "g_act is empty"),
        ({"g_act": "1,000"}, "g_act = '1,000': it is not a number"),
        ({"g_act": [[1, 2]]}, r"g_act = \[1, 2\]"),
        ({"g_act": np.ones((2, 3))}, r"shape \(2, 3\).*np.unique"),
        ({"g_act": np.ma.masked_less([1, 2], 2)}, "masked values"),
        ({"tau_bar": np.ma.masked}, "masked values"),
        ({"g_act": pd.array([1, None])}, "g_act = (nan|<NA>)"),
        ({"g_act": np.array([5], "m8[s]")}, "without a unit"),
        ({"g_act": bytearray(b"100")}, "not a number"),
        ({"n": 1551.001}, "whole number"),
        ({"seed": 2**45 + 0.25}, "whole number"),
        ({"g_act": True}, "g_act = True"),
        ({"g_act": {"start": 5, "stop": 1, "step": 1}}, "g_act .* stop is below start"),
        ({"g_act": {"start": 1, "stop": 5, "step": 0}}, "g_act.step = 0"),
        ({"g_act": {"start": 1, "stop": 5, "steps": 1}}, "did you mean 'step'"),
        ({"g_act": {"start": 0, "stop": 5, "num": 3, "log": True}}, "g_act .* start above 0"),
        ({"n": 10.5}, "n = 10.5: it must be a whole number"),
        ({"n": 0}, "n = 0: it must be at least 1"),
        ({"variant": "extnded"}, "variant = 'extnded'.*did you mean 'extended'"),
        ({"method": ["is", 3]}, "method = 3.*choose from is, is_terms"),
        ({"sampels": 5}, "did you mean 'samples'"),
        ({"Samples": 5}, "did you mean 'samples'"),
        ({"samples": 0}, "samples = 0"),
        ({"samples": 5, "rel_error": 0.1}, "not both"),
        ({"max_samples": 5}, "needs rel_error"),
        ({"rel_error": 5}, "write 1% as 0.01"),
        ({"seed": -1}, "seed = -1"),
        ({"tau_bar": 0}, "tau_bar = 0"),
        ({"dwell_cv": 2}, "dwell_cv = 2: the exponential law always has 1"),
        ({"dwell": "gamma", "dwell_cv": 6}, "dwell_cv = 6"),
        ({"steps": 1}, "steps = 1: it must be at least 1.5"),
        ({"steps": {"start": 2, "stop": math.inf, "num": 3}}, "cannot end at inf"),
        ({"peptides": [5000], "m_c": 50}, "m_c = 50: `peptides` takes its place"),
        ({"peptides": [5000], "n": 2}, "n = 2: `peptides` takes its place"),
        ({"peptides": [5, 6]}, "z_f = 1000 is above M = 11.*in the table"),
        ({"peptides": range(1, 6000), "method": "is_terms"}, "5,999 distinct.*use method 'is'"),
        ({"p": 1.5}, "p = 1.5"),
        ({"m_c": [50, 60]}, "m_c = .* single number"),
        ({"m_c": 0, "m_v": 0}, "no self antigen"),
        ({"composition": "maybe"}, "composition = 'maybe'"),
        ({"z_f": [0, 100_001]}, "z_f = 100001 is above M = 100000"),
        ({"z_f": 60_000, "n": [1551, 776]}, "z_f = 60000 is above M = 50000.*n = 776"),
        ({"z_f": 60_000, "z_v": [50, 10]}, "z_v = 10; the model does not exist where q < 0"),
        ({"variant": "extended", "p": [0.5, 0.3]}, "z_c / p = 500 / 0.3 in variant 'extended'"),
        ({"samples": 1e14}, "samples .* above the limit"),
        ({"n": 10**9}, "n .* above the limit"),
        ({"z_f": range(10**4), "g_act": range(10**4)}, "100,000,000 cells .* above the limit"),
        ({"z_f": range(1000), "g_act": range(1000), "composition": True}, "GiB .* above the limit"),
        ({"g_act": itertools.count()}, "g_act has more than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_field(change, message):
    with pytest.raises(ValueError, match=message):
        ts.Sweep(**GOOD | change)


@pytest.mark.parametrize(
    "axis", [range(10**12), range(10**30), {"start": 0, "stop": 1e12, "step": 1}], ids=str
)
def test_a_huge_axis_is_refused_in_little_memory(axis):
    ts.Sweep(**GOOD)
    tracemalloc.start()
    with pytest.raises(ValueError, match="g_act has more than the limit"):
        ts.Sweep(z_f=0, g_act=axis)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


@pytest.mark.parametrize(
    "axis",
    [
        range(100, 201, 50),
        (200, 100, 150.0, 100),
        {150, 200, 100},
        np.array([100, 150, 200], "float32"),
        pd.Series([100, 150, 200]),
        xr.DataArray([100, 150, 200]),
        pd.DataFrame({"g": [100, 150, 200]}),
        pd.array([100, 150, 200], "Int64"),
        pd.Categorical([100, 150, 200, 100]),
        np.ma.masked_invalid([100, 150, 200]),
        np.array([[100, 150, 200]]),
        [xr.DataArray(100), np.array([150]), np.array(200, object)],
        (g for g in (100, 150, 200.00000000000003)),
        ["100", " 1.5e2", "200.0"],
        {"start": 100, "stop": 200, "num": 3},
        {"Start": 100, "STOP": 200, "step": 50},
    ],
    ids=lambda axis: type(axis).__name__,
)
def test_any_sequence_is_an_axis(axis):
    assert ts.Sweep(**GOOD | {"g_act": axis}) == ts.Sweep(**GOOD)


def test_ranges_include_both_ends_and_can_be_logarithmic():
    keys = ts.Sweep(
        z_f={"start": 1, "stop": 1000, "num": 4, "log": True},
        g_act={"start": 0.1, "stop": 0.3, "step": 0.1},
        n={"start": 100, "stop": 1000, "num": 3, "log": True},
        tau_bar=np.float32(0.04),
    ).to_dict()
    assert (keys["z_f"], keys["g_act"]) == ([1, 10, 100, 1000], [0.1, 0.2, 0.3])
    assert (keys["n"], keys["tau_bar"]) == ([100, 316, 1000], 0.04)


def test_values_are_taken_as_numpy_and_xarray_hand_them_over():
    names = xr.DataArray(["extended", "exact"])
    given = {
        "n": np.geomspace(1551, 12408, 4),
        "variant": names[0],
        "method": np.array([b"ss"]),
        "tau_bar": array.array("f", [0.04]),
        "m_c": np.array([50]),
        "m_v": np.float32(1500.0001),
        "samples": 0.1 * 3 * 1e4,
        "seed": xr.DataArray(2**60 + 1),
        "composition": xr.DataArray(True),
    }
    clean = {"n": [1551, 3102, 6204, 12408], "variant": "extended", "method": ["ss"]}
    clean |= {"tau_bar": [0.04], "samples": 3000, "seed": 2**60 + 1, "composition": True}
    assert ts.Sweep(**GOOD, **given) == ts.Sweep(**GOOD, **clean)
    one = ts.estimate(z_f=0, g_act=300, n=xr.DataArray([1551]), method=names[1])
    assert one.estimate == ts.estimate(z_f=0, g_act=300, method="exact").estimate


def test_estimate_takes_one_point():
    with pytest.raises(ValueError, match=r"g_act .* use a Sweep"):
        ts.estimate(z_f=0, g_act=[100, 200])


TEXT = '# Müller, 5 €\nz_f = 0\ng_act = [100, 150]\nvariant = "basic"\nsamples = 10000\n'
CLEAN = {"z_f": [0], "g_act": [100, 150], "samples": 10_000}
ENCODINGS = (
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1252",
    "mac-roman",
)


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ENCODINGS),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace('"basic"', "“Basic”").replace("z_f ", "Z_F\u00a0").encode(),
        TEXT.replace("10000", "1e4").replace("[100, 150]", "[150, 100, 150.0]").encode(),
        json.dumps(CLEAN).encode("utf-8-sig"),
    ],
    ids=itertools.count(),
)
def test_a_file_gives_the_clean_result_however_it_was_saved(data, tmp_path):
    (file := tmp_path / "sweep.toml").write_bytes(data)
    assert ts.Sweep.from_file(file) == ts.Sweep(**CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "Samples = 5", "key 'samples' twice"),
        (TEXT + "samples = 5\n", "line 6: 'samples = 5'"),
        (TEXT + "tau_bar = 0,04\n", "line 6: 'tau_bar = 0,04'"),
        (TEXT + "gact = 5", "no key 'gact'; did you mean 'g_act'"),
        ("[sweep]\n" + TEXT, "no key 'sweep'"),
        ('{"z_f": 0, "z_f": 1}', "key 'z_f' twice"),
        ('{"z_f": 0,\n"g_act" 1}', "not valid JSON.*\n  line 2"),
        ("", "z_f is missing"),
        ("#" * 5_000_000, "above the limit of 4 MiB"),
    ],
    ids=itertools.count(),
)
def test_an_ambiguous_file_names_the_line_or_the_key(text, message, tmp_path):
    (file := tmp_path / "sweep.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=f"sweep.toml: .*(?s:.*){message}"):
        ts.Sweep.from_file(file)
