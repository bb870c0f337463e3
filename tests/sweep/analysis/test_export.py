"""What an exported file says, and where it can be written."""

import fcntl
import io
import json
import re
from contextlib import contextmanager

import pandas as pd
import xarray as xr

import tcellsweep as ts
from tcellsweep.analysis import export
from tcellsweep.dashboard import views
from tcellsweep.storage.places import locate
from tcellsweep.storage.reading import StoredRows

GRID = {"z_f": [0, 100], "g_act": [20, 30], "samples": 100, "seed": 1}


def test_a_csv_names_its_peptide_table(path, client, command, monkeypatch):
    def exported(*options):
        return pd.read_csv(io.StringIO(command("export", path, *options)[1]))

    monkeypatch.setattr(views, "_CSV_CELLS", 2)
    names = set()
    for peptides in ([800, 120], [800, 121]):
        cube = ts.run(ts.Sweep(**GRID, peptides=peptides), path, client=client, overwrite=True)
        names.add(name := re.search(r"id [0-9a-f]{8}", command("show", path)[1])[0])
        assert list(exported()) == [*cube.tcell.table(), "peptides"]
        assert list(exported("--select", "z_f=100").peptides) == [name] * 2
        file = path.with_name(f"{name}.csv")
        assert command("export", path, "--out", file)[0] == 0
        downloaded = "".join(views.csv_pieces(StoredRows(locate(path))))
        assert downloaded == file.read_text() == command("export", path)[1]
    assert len(names) == 2

    cube.hits.rename("peptides").to_zarr(path, mode="a", consolidated=False)
    assert list(exported().peptides) == list(exported().hits)
    assert set(exported().peptides_) == {name}

    cube = ts.run(ts.Sweep(**GRID), other := path.with_name("plain.zarr"), client=client)
    assert command("export", other)[1].splitlines()[0].split(",") == list(cube.tcell.table())


def test_netcdf_takes_any_attribute_and_no_lock(path, client, command, monkeypatch):
    @contextmanager
    def where_no_lock_is_granted(target):
        with replacing(target) as partial, partial.open("w") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield partial

    replacing = export.replacing
    monkeypatch.setattr(export, "replacing", where_no_lock_is_granted)
    as_json = [True, None, {"a": [1]}, [1, "a"], [[1], [2, 3]], [2**53 + 1, 0.5], 2**64, "a\0b"]
    attrs = {f"odd{i}": value for i, value in enumerate(as_json)}
    attrs |= {"range": [1, 2.5], "words": ["a", "b"], "NAME": "a", "NAME_": "b", "units": "s"}
    cube = ts.run(ts.Sweep(**GRID), path, client=client)
    added = xr.Dataset({"mine": ("g_act", [1.0, 2.0], attrs)}, attrs=attrs)
    added.to_zarr(path, mode="a", consolidated=False)

    assert command("export", path, "--out", path.with_suffix(".nc"))[0] == 0
    exported = xr.load_dataset(path.with_suffix(".nc"))
    xr.testing.assert_equal(exported.drop_vars("mine"), cube)
    for found in (exported.attrs, exported.mine.attrs):
        assert [json.loads(found[f"odd{i}"]) for i in range(len(as_json))] == as_json
        assert [found[key] for key in ("NAME__", "NAME_", "units")] == ["a", "b", "s"]
    assert [list(exported.mine.attrs[key]) for key in ("range", "words")] == [[1, 2.5], ["a", "b"]]
