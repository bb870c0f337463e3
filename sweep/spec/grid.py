"""From the parameters' declarations to a cube's layout, and back."""

import json
from collections.abc import Collection
from typing import Any

from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.model.parameters import PARAMETERS, REPLACED_BY_PEPTIDES, Point, Range
from tcellsweep.engine.model.peptides import CLASSES, PeptideTable
from tcellsweep.spec import limits
from tcellsweep.spec.axes import parse_axis
from tcellsweep.spec.feasibility import check_model_exists
from tcellsweep.spec.values import Choice, Number, SpecificationError, invalid, is_sequence
from tcellsweep.storage.layout import Json, Labels, Layout


def kind_of(name: str) -> Number | Choice:
    values = PARAMETERS[name].values
    return Number._make(values) if isinstance(values, Range) else Choice(values)


def long_names() -> dict[str, str]:
    return {name: parameter.meaning for name, parameter in PARAMETERS.items()}


def describe_parameters() -> dict[str, tuple[str, str, str]]:
    """Each one's meaning, range and default, for the command line's help and the docs."""
    return {
        name: (p.meaning, str(kind_of(name)), p.default_text or str(p.default).removesuffix(".0"))
        for name, p in PARAMETERS.items()
    }


def parse_grid(given: dict[str, Any], composition: bool, table: PeptideTable | None) -> Layout:
    """`given` has a value for every parameter."""
    for name, parameter in PARAMETERS.items():
        if given[name] is None and parameter.default_text == "required":
            raise SpecificationError(f"{name} is missing, and has no default")
    if table:
        given["n"] = table.rows + 1
    elif given["n"] is None:
        given["n"] = 1 + sum(int(kind_of(name).parse(name, given[name])) for name in ("m_c", "m_v"))
    dimensions = [
        name
        for name, parameter in PARAMETERS.items()
        if parameter.axis == "always" or (parameter.axis != "never" and is_sequence(given[name]))
    ]
    labels: Labels = {
        name: parse_axis(name, given[name], kind_of(name))
        if name in dimensions
        else [kind_of(name).parse(name, given[name])]
        for name in PARAMETERS
    }
    if not is_used("dwell_cv", labels) and labels["dwell_cv"] != [PARAMETERS["dwell_cv"].default]:
        rule = "the exponential law always has 1; choose dwell = 'gamma' or 'lognormal'"
        raise invalid("dwell_cv", given["dwell_cv"], rule)
    layout = make_layout(labels, dimensions, composition, table)
    check_size(layout, "the sweep")
    check_model_exists(labels, table, composition)
    return layout


def make_layout(
    labels: Labels, dimensions: Collection[str], composition: bool, table: PeptideTable | None
) -> Layout:
    def is_listed(name: str) -> bool:
        parameter = PARAMETERS[name]
        if parameter.in_every_cube:
            return not (table and name in REPLACED_BY_PEPTIDES)
        return is_used(name, labels) and bool(
            parameter.needs or labels[name] != [parameter.default]
        )

    axes = {name: values for name, values in labels.items() if name in dimensions}
    fixed = {
        name: values[0] for name, values in labels.items() if name not in axes and is_listed(name)
    }
    selection = "g_thy" in axes | fixed
    size = Checkpoint.size(composition, selection)
    return Layout(axes, fixed, composition, size, table.to_dict() if table else None, selection)


def is_used(name: str, labels: Labels) -> bool:
    """Whether the parameter changes any cell of that grid."""
    needed = PARAMETERS[name].needs
    return not needed or labels[needed] != [PARAMETERS[needed].default]


def table_of(layout: Layout) -> PeptideTable | None:
    return _table(layout.peptides)


def table_in(dataset: Any) -> PeptideTable | None:
    return _table(json.loads(dataset.attrs["specification"]).get("peptides"))


def _table(copies: Json | None) -> PeptideTable | None:
    return PeptideTable.of([copies[kind] for kind in CLASSES]) if copies else None


def point_at(layout: Layout, cell: int) -> Point:
    return Point(**layout.point(cell), peptides=table_of(layout))


def format_version_of(layout: Layout) -> int:
    """The first that can describe it, so that release 1.0.0 goes on with whatever it can."""
    is_old = all(PARAMETERS[name].in_every_cube for name in layout.labels)
    return 1 if is_old and not layout.peptides else 2


def labels_of(layout: Layout) -> Labels:
    """Of every parameter, also of those that the layout does not list."""
    return {name: layout.labels.get(name, [p.default]) for name, p in PARAMETERS.items()}


def check_size(layout: Layout, what: str) -> None:
    if layout.cells > limits.MOST_CELLS:
        sizes = " x ".join(f"{len(v):,} {k}" for k, v in layout.axes.items() if len(v) > 1)
        raise SpecificationError(
            f"{what} has {layout.cells:,} cells ({sizes}), above the limit of {limits.MOST_CELLS:,}"
        )
    if layout.nbytes > limits.MOST_BYTES:
        raise SpecificationError(
            f"{what} would store {layout.nbytes / 2**30:.1f} GiB in its {layout.cells:,} cells "
            f"with composition, above the limit of {limits.MOST_BYTES // 2**30} GiB"
        )
