"""What the five scripts share: their command line, and where their cubes and pictures go."""

import argparse
import io
import zlib
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from distributed import Client
from matplotlib import pyplot
from PIL import Image

import tcellsweep as ts


@dataclass
class Study:
    out: Path
    pictures: Path | None = None
    client: Client | None = None
    peptides: Path | None = None
    column: str | None = None
    constitutive: int = 50

    def table(self):
        """The peptide file's table, or None."""
        options = {"column": self.column, "constitutive": self.constitutive}
        return self.peptides and ts.read_peptides(self.peptides, **options)

    def run(self, name, sweep):
        """Computes what the cube lacks. Each table has a cube of its own."""
        if self.peptides:
            name += f"-{zlib.crc32(self.table().to_frame().to_csv().encode()):08x}"
        self.out.mkdir(parents=True, exist_ok=True)
        return ts.run(sweep, self.out / f"{name}.zarr", client=self.client)

    def save(self, name, figure):
        """A picture that comes from a peptide file has that file's name, in it and on it."""
        if self.peptides:
            name += f"-{self.peptides.stem}"
            figure.supxlabel(f"peptide table: {self.peptides.name}", fontsize="small")
        (folder := self.pictures or self.out).mkdir(parents=True, exist_ok=True)
        figure.savefig(full := io.BytesIO(), dpi=90)
        few_colours = Image.open(full).convert("RGB").quantize(128)  # A third of the bytes.
        few_colours.save(folder / f"{name}.png")
        pyplot.close(figure)
        print(f"Picture: {folder / name}.png\n")


def show(title, values, digits=0):
    """Prints values that have the coordinates `error` and `unreliable`, with 95% intervals."""
    table = values.squeeze().to_dataframe("value")
    texts = [
        f"{row.value:,.{digits}f} ± {float(f'{1.96 * row.error:.2g}'):g}"
        + " unreliable" * row.unreliable
        for row in table.itertuples()
    ]
    print(title, table.assign(value=texts).value.to_string(), sep="\n")


def from_command_line(main, description, *, takes_a_table=True):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default="study", help="the cubes' folder")
    parser.add_argument("--pictures", type=Path, help="the pictures' folder (default: --out)")
    parser.add_argument("--address", help="of a Dask scheduler (default: your own cores)")
    if takes_a_table:
        parser.add_argument("--peptides", type=Path, help="a table of self peptides")
        parser.add_argument("--column", help="the heading of its copies per cell")
        parser.add_argument("--constitutive", type=int, default=50, help="its most abundant rows")
    options = vars(parser.parse_args())
    address = options.pop("address")
    try:
        with Client(address) if address else nullcontext() as client:
            main(Study(client=client, **options))
    except (OSError, ValueError, ts.CubeError) as error:
        parser.exit(1, f"error: {error}\n")
