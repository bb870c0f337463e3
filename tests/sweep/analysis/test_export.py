"""What an exported file says, and where it can be written."""

import io
import re

import pandas as pd

import tcellsweep as ts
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
        assert command("export", path, "--out", file := path.with_name(f"{name}.csv"))[0] == 0
        downloaded = "".join(views.csv_pieces(StoredRows(locate(path))))
        assert downloaded == file.read_text() == command("export", path)[1]
    assert len(names) == 2

    cube.hits.rename("peptides").to_zarr(path, mode="a", consolidated=False)
    assert list(exported().peptides) == list(exported().hits)
    assert set(exported().peptides_) == {name}

    cube = ts.run(ts.Sweep(**GRID), other := path.with_name("plain.zarr"), client=client)
    assert command("export", other)[1].splitlines()[0].split(",") == list(cube.tcell.table())
