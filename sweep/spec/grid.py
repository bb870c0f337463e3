"""From the parameters' declarations to a cube's layout, and back."""

from collections.abc import Collection
from itertools import product
from typing import Any

from tcellsweep.engine import methods  # noqa: F401 (declares `method`)
from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.model.parameters import PARAMETERS, Point, Range
from tcellsweep.engine.model.system import self_copies, self_share
from tcellsweep.spec import limits
from tcellsweep.spec.values import Choice, Number, SpecificationError, is_sequence, parse_axis
from tcellsweep.storage.header import Labels, Layout


def kind_of(name: str) -> Number | Choice:
    values = PARAMETERS[name].values
    return Number(*values) if isinstance(values, Range) else Choice(values)


def long_names() -> dict[str, str]:
    return {name: parameter.meaning for name, parameter in PARAMETERS.items()}


def describe_parameters() -> dict[str, tuple[str, str, str]]:
    """Each one's meaning, range and default, for the command line's help and the docs."""
    return {
        name: (p.meaning, str(kind_of(name)), p.default_text or str(p.default).removesuffix(".0"))
        for name, p in PARAMETERS.items()
    }


def parse_grid(given: dict[str, Any], composition: bool) -> Layout:
    """`given` has a value for every parameter."""
    for name, parameter in PARAMETERS.items():
        if given[name] is None and parameter.default_text == "required":
            raise SpecificationError(f"{name} is missing, and has no default")
    if given["n"] is None:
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
    layout = make_layout(labels, dimensions, composition)
    check_size(layout, "the sweep")
    _check_model_exists(labels)
    return layout


def make_layout(labels: Labels, dimensions: Collection[str], composition: bool) -> Layout:
    axes = {name: values for name, values in labels.items() if name in dimensions}
    fixed = {
        name: values[0]
        for name, values in labels.items()
        if name not in axes
        and (PARAMETERS[name].in_every_cube or values != [PARAMETERS[name].default])
    }
    return Layout(axes, fixed, composition, Checkpoint.size(composition))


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


def _check_model_exists(labels: Labels) -> None:
    """Try the corners where the model would fail first."""
    corner = Point(**{name: values[0] for name, values in labels.items()})
    corner = corner.replace(z_f=labels["z_f"][-1])
    try:
        for n in labels["n"]:
            self_share(corner.replace(n=n))
        for field in ("z_c", "z_v"):
            for variant, mean, p in product(labels["variant"], labels[field], labels["p"]):
                self_copies(corner.replace(variant=variant, p=p, **{field: mean}), field)
    except ValueError as error:
        raise SpecificationError(str(error)) from None
