"""Fitting a sweep to a stored cube."""

from dataclasses import replace
from typing import Any

from tcellsweep.engine.streams import STREAM_VERSION
from tcellsweep.spec.sweep import KINDS, Sweep, check_size, layout_of
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import CubeError
from tcellsweep.storage.header import Header
from tcellsweep.work.lost_seed import was_drawn_with
from tcellsweep.work.plan import Plan
from tcellsweep.work.records import seed_of


def plan_for(sweep: Sweep, stored: Cube | None, place: object) -> tuple[Plan, list[str]]:
    """The plan, and what the user should know about it."""
    header = header_for(sweep, stored.header if stored else None, place)
    if not stored or header.seed is not None:
        return Plan(sweep, header, stored), []
    seed, is_given = seed_of(sweep), sweep.to_dict()["seed"] is not None
    plan = Plan(sweep, replace(header, seed=seed), stored)
    verdict = was_drawn_with(stored, seed) if is_given else None
    if verdict is False:
        raise CubeError(
            f"The seed of the cube at {place} was lost, but its cells show that it was not {seed}. "
            "Give the right one, or none to go on with a new one."
        )
    remark = "The cube's seed was lost when its attributes were erased."
    if verdict or plan.to_do.size:
        plan.cube.header = replace(plan.cube.header, seed=seed)
        remark += (
            f" Its cells confirm that it was {seed}."
            if verdict
            else f" Its cells are valid, but only new samples are known to come from {seed}."
        )
    return plan, [remark]


def header_for(sweep: Sweep, stored: Header | None, place: object) -> Header:
    """The header of the smallest cube that holds both the sweep and what is stored."""
    wanted = layout_of(sweep)
    if stored is None:
        return Header(wanted, seed_of(sweep), STREAM_VERSION)
    if differences := _differences(sweep, stored):
        lines = [
            f"  {name}: the cube has {old!r}, the sweep {new!r}" for name, old, new in differences
        ]
        hints = "Use another path, or replace the cube with `overwrite`."
        if names := [name for name, _, _ in differences if name in KINDS and name[:2] != "m_"]:
            hints += f" To keep both values of {names[0]}, give it as a list."
        raise CubeError("\n".join([f"The sweep does not fit the cube at {place}:", *lines, hints]))
    old = stored.layout
    axes = {
        name: kind.arrange([*old.labels(name), *wanted.labels(name)])
        for name, kind in KINDS.items()
        if name in old.axes or name in wanted.axes
    }
    fixed = {name: value for name, value in old.fixed.items() if name not in axes}
    layout = replace(old, axes=axes, fixed=fixed)
    check_size(layout, "the grown cube")
    return replace(stored, layout=layout)


def _differences(sweep: Sweep, stored: Header) -> list[tuple[str, Any, Any]]:
    old, wanted, seed = stored.layout, layout_of(sweep), sweep.to_dict()["seed"]
    pairs: list[tuple[str, Any, Any]] = [
        ("version of the engine's random streams", stored.stream_version, STREAM_VERSION),
        ("seed", stored.seed, stored.seed if seed is None or stored.seed is None else seed),
        ("composition", old.composition, old.composition or wanted.composition),
        *((name, value, wanted.fixed.get(name, value)) for name, value in old.fixed.items()),
    ]
    # A later release may know labels that this one would drop when it arranges an axis.
    for name in ("variant", "method"):
        labels = old.labels(name)
        pairs.append((f"{name}s known to this release", labels, KINDS[name].arrange(labels)))
    return [(name, have, want) for name, have, want in pairs if have != want]
