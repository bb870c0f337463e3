"""From the parameters' declarations to a cube's layout, and back."""

import json
import math
from collections.abc import Collection
from typing import Any, NamedTuple

from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.model.parameters import (
    PARAMETERS,
    REPLACED_BY_PEPTIDES,
    STAND_INS,
    Point,
    Range,
)
from tcellsweep.engine.model.peptides import CLASSES, PeptideTable
from tcellsweep.spec import limits
from tcellsweep.spec.axes import parse_axis
from tcellsweep.spec.values import Choice, Number, SpecificationError, invalid, is_sequence
from tcellsweep.storage.layout import MODEL, Json, Label, Labels, Layout

Model = dict[str, Any]


def kind_of(name: str) -> Number | Choice:
    values = PARAMETERS[name].values
    return Number._make(values) if isinstance(values, Range) else Choice(values)


def long_names() -> dict[str, str]:
    return {name: p.meaning for name, p in PARAMETERS.items()} | {"peptides": "peptide table"}


def describe_parameters() -> dict[str, tuple[str, str, str]]:
    """Each one's meaning, range and default, for the command line's help and the docs."""
    return {
        name: (p.meaning, str(kind_of(name)), p.default_text or str(p.default).removesuffix(".0"))
        for name, p in PARAMETERS.items()
    }


def parse_axes(given: dict[str, Any]) -> tuple[Labels, list[str]]:
    """Every parameter's labels, and those that are dimensions. None is a default."""
    for name, other in STAND_INS.items():
        if given[name] is not None and given[other] is not None:
            raise invalid(
                other, given[other], f"it takes the place of {name}; give only one of them"
            )
    if given["z_f"] is None:
        raise SpecificationError("z_f is missing, and has no default")
    if given["g_act"] is None and given["p_self"] is None:
        raise SpecificationError("g_act is missing, and has no default; give it, or p_self")
    unused = "g_act" if given["g_act"] is None else "p_self"
    dimensions = [
        name
        for name, p in PARAMETERS.items()
        if name != unused
        and (p.axis == "always" or (p.axis != "never" and is_sequence(given[name])))
    ]
    labels: Labels = {name: [parameter.default] for name, parameter in PARAMETERS.items()}
    for name in (name for name in PARAMETERS if given[name] is not None):
        kind, value = kind_of(name), given[name]
        labels[name] = (
            parse_axis(name, value, kind) if name in dimensions else [kind.parse(name, value)]
        )
    return labels, dimensions


class Grid(NamedTuple):
    """All that a layout says, in a form that is easy to complete, to check and to merge."""

    labels: Labels
    """Of every parameter."""
    dimensions: Collection[str]
    composition: bool
    models: dict[Label | None, Model]
    """What each has in place of `labels`, and its `peptides`. A sweep without any has one: None."""

    @classmethod
    def of(cls, layout: Layout) -> "Grid":
        labels = {name: layout.labels.get(name, [p.default]) for name, p in PARAMETERS.items()}
        common, tables = table_of(layout), tables_of(layout)
        models: dict[Label | None, Model] = {}
        for i, label in enumerate(layout.axes.get(MODEL, [None])):
            own: Model = {name: values[i] for name, values in layout.by_model.items()}
            models[label] = own | {"peptides": tables.get(own.get("peptides", ""), common)}
        return cls(labels, layout.axes.keys() - {MODEL}, layout.composition, models)

    def labels_in(self, model: Model) -> Labels:
        own = {k: [v] for k, v in model.items() if k != "peptides" and v is not None}
        return self.labels | own

    def layout(self) -> Layout:
        """Whatever all models agree on is the sweep's."""
        models, names = list(self.models.values()), {k for m in self.models.values() for k in m}
        tables = {table.digest: table for model in models if (table := model["peptides"])}
        columns = {
            k: [self._value(model, k) for model in models]
            for k in PARAMETERS
            if k in names or (tables and k in REPLACED_BY_PEPTIDES)
        }
        columns["peptides"] = [table.digest if (table := m["peptides"]) else None for m in models]
        by_model = {name: values for name, values in columns.items() if len(set(values)) > 1}
        labels = self.labels | {k: list(set(values)) for k, values in columns.items()}

        def is_listed(name: str) -> bool:
            parameter = PARAMETERS[name]
            if parameter.in_every_cube:
                return labels[name] != [None] and STAND_INS.get(name) not in self.dimensions
            # Older formats list what a thymus needs even at its default.
            is_always = parameter.needs and parameter.since_format < 3
            return is_used(name, labels) and bool(is_always or labels[name] != [parameter.default])

        axes: Labels = {} if None in self.models else {MODEL: list(self.models)}  # type: ignore[arg-type]
        axes |= {k: labels[k] for k in PARAMETERS if k in self.dimensions and k not in by_model}
        listed = [name for name in PARAMETERS if name in axes or is_listed(name)]
        fixed = {name: labels[name][0] for name in listed if name not in axes | by_model}
        by_model = {k: values for k, values in by_model.items() if k in (*listed, "peptides")}
        solved = tuple(name for name, other in STAND_INS.items() if other in listed)
        selection, copies = (
            "g_thy" in (*listed, *solved),
            {k: t.to_dict() for k, t in tables.items()},
        )
        size = Checkpoint.size(
            self.composition,
            selection or "meetings" in listed,
            bool(solved),
            bool(solved) and _may_sample_t_cells(labels),
        )
        common = None if "peptides" in by_model else next(iter(copies.values()), None)
        return Layout(
            axes,
            fixed,
            self.composition,
            size,
            common,
            selection,
            solved,
            by_model,
            {} if common else copies,
        )

    def _value(self, model: Model, name: str) -> Any:
        if model["peptides"] and name in REPLACED_BY_PEPTIDES:
            return None
        return model.get(name, self.labels[name][0])


def is_used(name: str, labels: Labels) -> bool:
    """Whether the parameter changes any cell of that grid."""
    needs = PARAMETERS[name].needs
    return not needs or any(labels[other] != [PARAMETERS[other].default] for other in needs)


def table_of(layout: Layout) -> PeptideTable | None:
    """The one that all cells share."""
    return _table(layout.peptides) if layout.peptides else None


def tables_of(layout: Layout) -> dict[str, PeptideTable]:
    """Those of single models, by their digests."""
    return {digest: _table(copies) for digest, copies in layout.tables.items()}


def table_in(dataset: Any) -> PeptideTable | None:
    """The one that all cells of a dataset share."""
    copies = json.loads(dataset.attrs["specification"]).get("peptides")
    return _table(copies) if copies and "peptides" not in dataset.coords else None


def point_at(layout: Layout, cell: int) -> Point:
    values: dict[str, Any] = {k: v for k, v in layout.point(cell).items() if k != MODEL}
    copies = layout.tables.get(values.get("peptides", ""), layout.peptides)
    return Point(**values | {"peptides": _table(copies) if copies else None})


def format_version_of(layout: Layout) -> int:
    """The first that can describe it, so that older releases go on with whatever they can."""
    if MODEL in layout.axes:
        return 3
    return max(
        1 + bool(layout.peptides), *(PARAMETERS[name].since_format for name in layout.labels)
    )


def _table(copies: Json) -> PeptideTable:
    return PeptideTable.of([copies[kind] for kind in CLASSES])


def _may_sample_t_cells(labels: Labels) -> bool:
    is_kept = labels["pool"] != [math.inf] or labels["variant"] != ["basic"]
    return "is" in labels["method"] and is_kept and is_used("pool", labels)


def check_size(layout: Layout, what: str) -> None:
    if layout.cells > limits.MOST_CELLS:
        sizes = " x ".join(f"{len(v):,} {k}" for k, v in layout.axes.items() if len(v) > 1)
        raise SpecificationError(
            f"{what} has {layout.cells:,} cells ({sizes}), above the limit of {limits.MOST_CELLS:,}"
        )
    if layout.nbytes > limits.MOST_BYTES:
        raise SpecificationError(
            f"{what} would store {layout.nbytes / 2**30:.1f} GiB in its {layout.cells:,} cells "
            f"with all that is asked for, above the limit of {limits.MOST_BYTES // 2**30} GiB"
        )
