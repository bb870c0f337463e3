"""Whether the model exists all over a grid, and whether the methods can serve it there."""

import math
from collections.abc import Iterator
from itertools import product

from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.calibration.solving import has_sampled_thresholds
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.peptides import CLASSES, PeptideTable
from tcellsweep.engine.model.system import build_system, self_copies, self_share
from tcellsweep.spec.values import SpecificationError, invalid
from tcellsweep.storage.layout import Labels

COMPOSITION_RULE = (
    "it needs one meeting, and with selection the variant 'basic' and a pool of inf or m_v"
)
_NEEDS_POPULATION = (
    "this model's thresholds are solved on the T-cells that 'is' samples. Use 'is', or give the "
    "g_thy and g_act that it finds"
)


def check_model_exists(labels: Labels, table: PeptideTable | None, composition: bool) -> None:
    """Try the corners where it would fail first."""
    corner = _corner(labels, table)
    if table and corner.pool < math.inf:
        raise invalid(
            "pool", corner.pool, "a table's variable rows are new each time; leave it out"
        )
    if not table and corner.pool < corner.m_v:
        raise invalid(
            "pool", corner.pool, f"it must be at least m_v = {corner.m_v}, which a cell shows"
        )
    if (
        corner.g_thy < math.inf
        and corner.pool < math.inf
        and (seen := round(corner.thymic_coverage * corner.pool)) < corner.m_v
    ):
        rule = f"it leaves the thymus {seen:,} antigens, and a cell shows m_v = {corner.m_v}"
        raise invalid("thymic_coverage", corner.thymic_coverage, rule)
    try:
        for n in labels["n"]:
            self_share(corner.replace(n=n, z_f=labels["z_f"][-1]))
        for field in () if table else ("z_c", "z_v"):
            for variant, mean, p in product(labels["variant"], labels[field], labels["p"]):
                self_copies(corner.replace(variant=variant, p=p, **{field: mean}), field)
    except ValueError as error:
        raise SpecificationError(str(error)) from None
    _check_methods(labels, table, composition)


def _check_methods(labels: Labels, table: PeptideTable | None, composition: bool) -> None:
    for point, method in product(_hardest_points(labels, table), map(str, labels["method"])):
        if objection := METHODS[method].objection(build_system(point)):
            raise invalid("method", method, objection)
        if method != "is" and has_sampled_thresholds(point):
            raise invalid("method", method, _NEEDS_POPULATION)
    if composition and lacks_composition(labels, table):
        raise invalid("composition", True, f"{COMPOSITION_RULE}; leave it out, or use such a model")


def is_degenerate(labels: Labels, table: PeptideTable | None) -> bool:
    has_selection = _corner(labels, table).g_thy < math.inf
    return bool(table and has_selection and not table[CLASSES.index("variable")].count)


def lacks_composition(labels: Labels, table: PeptideTable | None) -> bool:
    """Whether some cell's cannot be computed."""
    selections = (build_system(point).selection for point in _hardest_points(labels, table))
    return any(
        selection and (selection.meetings > 1 or not selection.depends_on_one_total)
        for selection in selections
    )


def _corner(labels: Labels, table: PeptideTable | None) -> Point:
    """With any selection that the grid has."""
    corner = Point(**{name: values[0] for name, values in labels.items()}, peptides=table)
    return (
        corner.replace(g_thy=1.0, deleted=labels["deleted"][-1])
        if labels["deleted"][-1]
        else corner
    )


def _hardest_points(labels: Labels, table: PeptideTable | None) -> Iterator[Point]:
    sizes = {name: labels[name][-1] for name in ("n", "z_c", "z_v", "rounds", "meetings")}
    largest = _corner(labels, table).replace(z_f=0, **sizes)
    if not largest.g_thy and labels["g_thy"][1:] not in ([], [math.inf]):  # At 0 all T-cells die.
        largest = largest.replace(g_thy=labels["g_thy"][1])
    for variant, pool in product(labels["variant"], labels["pool"][-2:]):
        yield largest.replace(variant=variant, pool=pool)
