"""Completing each model from the sweep, and refusing a bad one by its label and its column."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tcellsweep.engine.model.parameters import PARAMETERS, REPLACED_BY_PEPTIDES, STAND_INS
from tcellsweep.engine.model.peptides import PeptideTable
from tcellsweep.spec.feasibility import check_model_exists, is_degenerate
from tcellsweep.spec.grid import Grid, Model, check_size, is_used, kind_of, parse_axes
from tcellsweep.spec.values import SpecificationError, invalid
from tcellsweep.storage.layout import Label, Labels, Layout
from tcellsweep.text import advice

_OF_THE_SWEEP = "z_f", "g_act", "p_self", "method"
_NO_CV = "the exponential law always has 1; choose dwell = 'gamma' or 'lognormal'"


def parse_grid(
    given: dict[str, Any],
    composition: bool,
    table: PeptideTable | None,
    models: dict[Label, Model] | None,
) -> Layout:
    """`given` has every parameter, with None for one that was left out."""
    labels, dimensions = parse_axes(given)
    axes = {name for name in dimensions if PARAMETERS[name].axis != "always" or labels[name][1:]}
    grid = Grid(labels, dimensions, composition, {})
    own = {name for model in (models or {}).values() for name in model}
    for label, model in models.items() if models else [(None, {})]:
        with naming(label):
            _refuse_clashes(model, given, axes, own)
            grid.models[label] = _completed(model, given, grid, table, axes)
    every = [grid.labels_in(model) for model in grid.models.values()]
    if labels["dwell_cv"] != [1] and not any(is_used("dwell_cv", each) for each in every):
        raise invalid("dwell_cv", given["dwell_cv"], _NO_CV)
    _check_coverage(grid, every)
    if len({each["tau_f"] == [0] for each in every}) > 1:
        label = next(k for k, model in grid.models.items() if "tau_f" not in model)
        raise SpecificationError(
            f"model {label!r}: tau_f is missing; give it for all models or none"
        )
    check_size(layout := grid.layout(), "the sweep")
    for (label, model), each in zip(grid.models.items(), every, strict=True):
        with naming(label):
            check_model_exists(each, model["peptides"], composition)
    if any(map(is_degenerate, every, (model["peptides"] for model in grid.models.values()))):
        advice.warn(advice.NO_VARIABLE_ROWS)
    return layout


@contextmanager
def naming(label: Label | None) -> Iterator[None]:
    try:
        yield
    except SpecificationError as error:
        if label is None:
            raise
        raise SpecificationError(f"model {label!r}: {error}") from None


def _check_coverage(grid: Grid, every: list[Labels]) -> None:
    """One that is given to the whole sweep need not matter to every model."""
    matters = [is_used("thymic_coverage", each) and each["pool"] != [math.inf] for each in every]
    for (label, model), each, is_needed in zip(grid.models.items(), every, matters, strict=True):
        if each["thymic_coverage"] != [1] and not (
            is_needed or (any(matters) and "thymic_coverage" not in model)
        ):
            with naming(label):
                rule = (
                    "below 1 it needs selection and a finite pool; give g_thy or deleted, and pool"
                )
                raise invalid("thymic_coverage", each["thymic_coverage"][0], rule)


def _refuse_clashes(model: Model, given: dict[str, Any], axes: set[str], own: set[str]) -> None:
    for name in model.keys() & {*_OF_THE_SWEEP}:
        raise invalid(name, model[name], "it is no part of a model; give it to the sweep")
    for name in model.keys() & axes:
        raise invalid(name, model[name], "it is also an axis of the sweep; give it only once")
    for pair in STAND_INS.items():
        for name, other in (pair, pair[::-1]):
            if name in model and (other in own or given[other] is not None):
                rule = f"{other} is given too, and one takes the place of the other"
                raise invalid(name, model[name], rule)


def _completed(
    model: Model, given: dict[str, Any], grid: Grid, table: PeptideTable | None, axes: set[str]
) -> Model:
    found: Model = {k: kind_of(k).parse(k, v) for k, v in model.items() if k != "peptides"}
    labels: Labels = grid.labels_in(found)
    if table := model.get("peptides", table):
        for name in ("n", *REPLACED_BY_PEPTIDES):
            if name in model or (
                given[name] is not None and (name in axes or "peptides" not in model)
            ):
                rule = "`peptides` takes its place; give only one of them"
                raise invalid(name, model.get(name, given[name]), rule)
        found["n"] = table.rows + 1
    elif given["n"] is None and "n" not in found:
        found["n"] = kind_of("n").parse("n", 1 + int(labels["m_c"][0]) + int(labels["m_v"][0]))
    if model and not is_used("dwell_cv", labels) and "dwell_cv" not in axes:
        if found.get("dwell_cv", 1) != 1:
            raise invalid("dwell_cv", model["dwell_cv"], _NO_CV)
        found["dwell_cv"] = 1.0
    return found | {"peptides": table}
