"""Fitting a sweep to a stored cube."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from tcellsweep.engine.cells.streams import STREAM_VERSION
from tcellsweep.engine.model.parameters import PARAMETERS, STAND_INS
from tcellsweep.engine.model.peptides import PeptideTable
from tcellsweep.spec.feasibility import COMPOSITION_RULE, lacks_composition
from tcellsweep.spec.grid import Grid, Model, check_size, format_version_of, is_used, kind_of
from tcellsweep.spec.sweep import Sweep, layout_of, options_of
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import CubeError
from tcellsweep.storage.header import Header
from tcellsweep.storage.layout import MODEL, Labels
from tcellsweep.work.lost_seed import replace_lost_seed
from tcellsweep.work.plan import Plan
from tcellsweep.work.records import seed_of

Difference = tuple[Any, ...]
"""A name, the cube's value and the sweep's."""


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
    have, want = Grid.of(old), Grid.of(new)
    places = [
        grid.labels | {MODEL: layout.axes.get(MODEL, [])}
        for grid, layout in ((have, old), (want, new))
    ]
    if stored is None:
        header = Header(new, seed_of(sweep), STREAM_VERSION, format_version=format_version_of(new))
        return Fit(header, *places)
    seed = options_of(sweep)["seed"]
    pairs: list[Difference] = [
        ("version of the engine's random streams", stored.stream_version, STREAM_VERSION),
        ("seed", stored.seed, stored.seed if None in (seed, stored.seed) else seed),
        ("composition", old.composition, old.composition or new.composition),
        ("models", MODEL in old.axes, MODEL in new.axes),
        ("a known tau_f", *("tau_f" in layout.labels | layout.by_model for layout in (old, new))),
        # A later release may know parameters or labels that this one would drop.
        (
            "parameters unknown to this release",
            sorted({*old.labels, *old.by_model} - {*places[0], "peptides"}),
            [],
        ),
        *(
            (f"{k} as known to this release", v, kind_of(k).arrange(v))
            for k, v in have.labels.items()
        ),
    ]
    for pair in STAND_INS.items():
        given = [
            [name for name in pair if name in layout.labels | layout.by_model]
            for layout in (old, new)
        ]
        pairs += [("threshold", given[0][0], given[1][0])] if all(given) else []
    _refuse(pairs, place)
    grid = _union(have, want, place)
    for model in want.models.values() if old.composition and not new.composition else ():
        _check_composition(want.labels_in(model), model["peptides"], place)
    layout = grid.layout()
    # A checkpoint never loses room, even if no cell of the larger cube could need it.
    layout = replace(layout, checkpoint_size=max(layout.checkpoint_size, old.checkpoint_size))
    check_size(layout, "the grown cube")
    for labels, side in zip(places, (have, want), strict=True):
        labels |= side.labels
    version = max(stored.format_version, format_version_of(layout))
    return Fit(replace(stored, layout=layout, format_version=version), *places)


def _union(have: Grid, want: Grid, place: object) -> Grid:
    """Cells that a parameter cannot change move to the values that the other side gives it."""
    dimensions, sides = {*have.dimensions, *want.dimensions}, (have, want)
    # One value of `n` or `variant` is no axis beside models, which may each have their own.
    axes = {
        name
        for name in dimensions
        if None in have.models
        or name not in ("n", "variant")
        or any(s.labels[name][1:] for s in sides)
    }
    for name in axes:
        if any(name in next(iter(side.models.values())) for side in sides):
            _refuse(
                [
                    (
                        name,
                        *(
                            "an axis" if name in s.dimensions else "a value for each model"
                            for s in sides
                        ),
                    )
                ],
                place,
            )
        for side, other in (sides, sides[::-1]):
            if name not in side.dimensions and not any(
                is_used(name, side.labels_in(m)) for m in side.models.values()
            ):
                side.labels[name] = other.labels[name]
    labels = {
        name: kind_of(name).arrange([*have.labels[name], *want.labels[name]]) for name in axes
    }
    union = Grid(have.labels | labels, dimensions, have.composition, {})
    old, new = ({k: _whole(side, m, axes) for k, m in side.models.items()} for side in sides)
    for label in old.keys() & new.keys():
        ours, theirs = have.labels_in(old[label]), want.labels_in(new[label])
        differing = [name for name, value in old[label].items() if value != new[label][name]]
        where = "" if label is None else f" of the model {label!r}"
        clashes = [
            k for k in differing if k == "peptides" or (is_used(k, ours) and is_used(k, theirs))
        ]
        _refuse([(name + where, old[label][name], new[label][name]) for name in clashes], place)
        old[label] |= {name: new[label][name] for name in differing if is_used(name, theirs)}
    union.models.update(old | {label: model for label, model in new.items() if label not in old})
    kinds = ("text" if isinstance(next(iter(side.models)), str) else "numbers" for side in sides)
    _refuse([("labels of the models", *kinds)], place)
    return union


def _whole(grid: Grid, model: Model, axes: set[str]) -> Model:
    """All of a model's values that are no axis; `peptides` first, which explains the others."""
    labels = grid.labels_in(model)
    return {"peptides": model["peptides"]} | {k: labels[k][0] for k in PARAMETERS if k not in axes}


def _check_composition(wanted: Labels, table: PeptideTable | None, place: object) -> None:
    """Such a cube stores it for every cell, whether a sweep asks for it or not."""
    if lacks_composition(wanted, table):
        raise CubeError(
            f"The cube at {place} stores the composition of every cell, and {COMPOSITION_RULE}. "
            "Use another path for this sweep."
        )


def _refuse(pairs: Iterable[Difference], place: object) -> None:
    differences = [pair for pair in pairs if pair[1] != pair[2]]
    lines = [f"  {name}: the cube has {old!r}, the sweep {new!r}" for name, old, new in differences]
    hints = "Use another path, or replace the cube with `overwrite`."
    if names := [n for n, _, _ in differences if n in PARAMETERS and PARAMETERS[n].axis != "never"]:
        hints += f" To keep both values of {names[0]}, give it as a list."
    if any(" of the model " in name for name, _, _ in differences):
        hints += " To keep both models, give the new one another label."
    if differences:
        raise CubeError("\n".join([f"The sweep does not fit the cube at {place}:", *lines, hints]))
