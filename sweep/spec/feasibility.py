"""Whether the model exists all over a grid, and whether the methods can serve it there."""

import math
from collections.abc import Iterator
from itertools import product

from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.peptides import CLASSES, PeptideTable
from tcellsweep.engine.model.system import System, build_system, self_copies, self_share
from tcellsweep.spec.values import SpecificationError, invalid
from tcellsweep.storage.layout import Labels
from tcellsweep.text import advice

COMPOSITION_RULE = "with selection it needs the variant 'basic', and a pool of inf or m_v"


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
    try:
        for n in labels["n"]:
            self_share(corner.replace(n=n, z_f=labels["z_f"][-1]))
        for field in () if table else ("z_c", "z_v"):
            for variant, mean, p in product(labels["variant"], labels[field], labels["p"]):
                self_copies(corner.replace(variant=variant, p=p, **{field: mean}), field)
    except ValueError as error:
        raise SpecificationError(str(error)) from None
    for system, method in product(_hardest_systems(labels, table), map(str, labels["method"])):
        if objection := METHODS[method].objection(system):
            raise invalid("method", method, objection)
    if composition and lacks_composition(labels, table):
        raise invalid("composition", True, f"{COMPOSITION_RULE}; leave it out, or use such a model")


def warn_if_degenerate(labels: Labels, table: PeptideTable | None) -> None:
    has_selection = labels.get("g_thy", [math.inf])[0] != math.inf
    if table and has_selection and not table[CLASSES.index("variable")].count:
        advice.warn(advice.NO_VARIABLE_ROWS)


def lacks_composition(labels: Labels, table: PeptideTable | None) -> bool:
    """Whether some cell's cannot be computed."""
    selections = (system.selection for system in _hardest_systems(labels, table))
    return any(selection and not selection.depends_on_one_total for selection in selections)


def _corner(labels: Labels, table: PeptideTable | None) -> Point:
    return Point(**{name: values[0] for name, values in labels.items()}, peptides=table)


def _hardest_systems(labels: Labels, table: PeptideTable | None) -> Iterator[System]:
    sizes = {name: labels[name][-1] for name in ("n", "z_c", "z_v")}
    largest = _corner(labels, table).replace(z_f=0, **sizes)
    for variant, pool in product(labels["variant"], labels["pool"][-2:]):
        yield build_system(largest.replace(variant=variant, pool=pool))
