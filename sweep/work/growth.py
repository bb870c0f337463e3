"""Fitting a sweep to a stored cube."""

from dataclasses import replace
from typing import Any, NamedTuple

from tcellsweep.engine.cells.streams import STREAM_VERSION
from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.engine.model.peptides import PeptideTable
from tcellsweep.spec.feasibility import COMPOSITION_RULE, lacks_composition
from tcellsweep.spec.grid import (
    check_size,
    format_version_of,
    is_used,
    kind_of,
    labels_of,
    make_layout,
    table_of,
)
from tcellsweep.spec.sweep import Sweep, layout_of, options_of
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import CubeError
from tcellsweep.storage.header import Header
from tcellsweep.storage.layout import Labels
from tcellsweep.work.lost_seed import replace_lost_seed
from tcellsweep.work.plan import Plan
from tcellsweep.work.records import seed_of


class Fit(NamedTuple):
    """The smallest cube that holds both what is stored and a sweep, and where each lies in it."""

    header: Header
    stored: Labels
    wanted: Labels


def plan_for(sweep: Sweep, stored: Cube | None, place: object) -> tuple[Plan, list[str]]:
    """The plan, and what the user should know about it."""
    header, old, wanted = fit(sweep, stored.header if stored else None, place)
    cube = stored.resized(header, old) if stored else Cube.empty(header)
    seed = seed_of(sweep) if header.seed is None else header.seed
    plan = Plan(sweep, cube, header.layout.cells_of(wanted), seed)
    return plan, [replace_lost_seed(plan, place)] if header.seed is None else []


def fit(sweep: Sweep, stored: Header | None, place: object) -> Fit:
    new = layout_of(sweep)
    old = stored.layout if stored else new
    have, want = labels_of(old), labels_of(new)
    if stored is None:
        header = Header(new, seed_of(sweep), STREAM_VERSION, format_version=format_version_of(new))
        return Fit(header, have, want)
    # Cells that a parameter cannot change lie at every value that the other side gives it.
    for name in PARAMETERS:
        if name not in new.axes and not is_used(name, want):
            want[name] = have[name]
        elif name not in old.axes and not is_used(name, have):
            have[name] = want[name]
    dimensions = old.axes.keys() | new.axes.keys()
    seed = options_of(sweep)["seed"]
    pairs: list[tuple[str, Any, Any]] = [
        ("version of the engine's random streams", stored.stream_version, STREAM_VERSION),
        ("seed", stored.seed, stored.seed if None in (seed, stored.seed) else seed),
        ("peptides", table_of(old), table_of(new)),
        ("composition", old.composition, old.composition or new.composition),
        *((name, have[name][0], want[name][0]) for name in have if name not in dimensions),
        # A later release may know parameters or labels that this one would drop.
        ("parameters unknown to this release", sorted({*old.axes, *old.fixed} - {*have}), []),
        *((f"{k} as known to this release", v, kind_of(k).arrange(v)) for k, v in have.items()),
    ]
    _refuse([pair for pair in pairs if pair[1] != pair[2]], place)
    if old.composition and not new.composition:
        _check_composition(want, table_of(old), place)
    union = {name: kind_of(name).arrange([*have[name], *want[name]]) for name in have}
    layout = make_layout(union, dimensions, old.composition, table_of(old))
    check_size(layout, "the grown cube")
    version = max(stored.format_version, format_version_of(layout))
    return Fit(replace(stored, layout=layout, format_version=version), have, want)


def _check_composition(wanted: Labels, table: PeptideTable | None, place: object) -> None:
    """Such a cube stores it for every cell, whether a sweep asks for it or not."""
    if lacks_composition(wanted, table):
        raise CubeError(
            f"The cube at {place} stores the composition of every cell, and {COMPOSITION_RULE}. "
            "Use another path for this sweep."
        )


def _refuse(differences: list[tuple[str, Any, Any]], place: object) -> None:
    lines = [f"  {name}: the cube has {old!r}, the sweep {new!r}" for name, old, new in differences]
    hints = "Use another path, or replace the cube with `overwrite`."
    if names := [n for n, _, _ in differences if n in PARAMETERS and PARAMETERS[n].axis != "never"]:
        hints += f" To keep both values of {names[0]}, give it as a list."
    if differences:
        raise CubeError("\n".join([f"The sweep does not fit the cube at {place}:", *lines, hints]))
