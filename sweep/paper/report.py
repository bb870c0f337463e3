"""The report: one HTML file with its pictures inside."""

import base64
import io
from pathlib import Path

import jinja2

import tcellsweep as ts
from tcellsweep.paper import printed
from tcellsweep.paper.figures import EXHIBITS, Cubes, Exhibit
from tcellsweep.paper.sweeps import PAPER_SAMPLES


def render(cubes: Cubes) -> str:
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return template.from_string(source).render(
        version=ts.__version__,
        cubes=list(cubes),
        simple={v: int(cubes[f"{v}-simple"]["samples"].min()) for v in PAPER_SAMPLES},
        paper_simple=PAPER_SAMPLES,
        deviation=printed.largest_deviation(cubes),
        comparisons=printed.comparisons(cubes),
        tables={z_f: printed.table_rows(cubes, z_f) for z_f in (0, 1000)},
        figures=[(exhibit, _picture(exhibit, cubes)) for exhibit in EXHIBITS],
    )


def _picture(exhibit: Exhibit, cubes: Cubes) -> str:
    png = io.BytesIO()
    exhibit.figure(cubes).savefig(png, format="png", dpi=120)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
