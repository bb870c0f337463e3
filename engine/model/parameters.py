"""Every parameter, declared once.

Validation, the command line, the cube's coordinates, the plots' labels and the table in
docs/model.md all follow from these declarations.
"""

import math
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from tcellsweep.engine.model.copies import VARIANTS
from tcellsweep.engine.model.dwell import DWELL_LAWS
from tcellsweep.engine.model.peptides import PeptideTable
from tcellsweep.engine.model.stimulation import SIGNALS


class Range(NamedTuple):
    lowest: float
    highest: float
    whole: bool = False
    infinite: bool = False
    """Whether inf is a value too."""


class Parameter(NamedTuple):
    name: str
    symbol: str
    """In LaTeX; empty for a choice among names."""
    meaning: str
    default: Any
    values: Range | Collection[str]
    axis: Literal["always", "if a sequence", "never"] = "if a sequence"
    default_text: str = ""
    """Where a sweep does not simply take `default`."""
    since_format: int = 2
    """The first format of a cube that knows it."""
    needs: tuple[str, ...] = ()
    """It changes nothing while all parameters of these names have their defaults."""
    replaces: str = ""
    """The threshold that is solved for, where this one is given in its place."""
    at_infinity: str = ""
    """What inf means, in a word or two for a plot."""

    @property
    def in_every_cube(self) -> bool:
        """Otherwise a cube lists it only where it matters; one that lacks it has the default."""
        return self.since_format == 1


PARAMETERS: dict[str, Parameter] = {}
"""In the order of a cube's dimensions."""


def declare(*parameters: Parameter, after: str = "", **common: Any) -> None:
    listed = list(PARAMETERS.values())
    position = list(PARAMETERS).index(after) + 1 if after else len(listed)
    listed[position:position] = (parameter._replace(**common) for parameter in parameters)
    PARAMETERS.clear()
    PARAMETERS.update({parameter.name: parameter for parameter in listed})


_COPIES, _TYPES = Range(0, 1e9), Range(0, 1e8, whole=True)
_THYMUS = "g_thy", "deleted"

# The paper's model, with the values of its section 2.
declare(
    Parameter(
        "z_f", "z_f", "copies of the foreign antigen", 0.0, Range(0, 1e18), "always", "required"
    ),
    Parameter(
        "g_act",
        r"g_\mathrm{act}",
        "activation threshold",
        0.0,
        Range(0, 1e300),
        "always",
        "required, or p_self",
    ),
    Parameter(
        "n",
        "n",
        "number of antigen types",
        1551,
        Range(1, 1e8, whole=True),
        "always",
        "m_c + m_v + 1",
    ),
    Parameter("variant", "", "model variant", "basic", VARIANTS, "always"),
    Parameter("tau_bar", r"\bar\tau", "mean dwell time", 0.04, Range(1e-3, 1e3)),
    Parameter("z_c", "z_c", "copies of a constitutive antigen", 500.0, _COPIES),
    Parameter("z_v", "z_v", "copies of a variable antigen", 50.0, _COPIES),
    Parameter("p", "p", "success probability of the copy numbers", 0.5, Range(1e-6, 1)),
    Parameter("m_c", "m_c", "constitutive types in the base system", 50, _TYPES, "never"),
    Parameter("m_v", "m_v", "variable types in the base system", 1500, _TYPES, "never"),
    since_format=1,
)
# The assumptions that section 2 calls replaceable.
declare(
    Parameter("dwell", "", "law of the dwell time", "exponential", DWELL_LAWS),
    Parameter(
        "dwell_cv",
        r"\mathrm{cv}",
        "dwell time's standard deviation over its mean",
        1.0,
        Range(0.2, 5),
        needs=("dwell",),
    ),
    Parameter(
        "steps", r"\mathrm{steps}", "proofreading steps", math.inf, Range(1.5, 1e300, infinite=True)
    ),
)
# Negative selection.
declare(
    Parameter(
        "g_thy",
        r"g_\mathrm{thy}",
        "thymic threshold",
        math.inf,
        Range(0, 1e300, infinite=True),
        at_infinity="no selection",
    ),
    Parameter(
        "rounds",
        r"\mathrm{rounds}",
        "presenting cells met in the thymus",
        1,
        Range(1, 1e6, whole=True),
        needs=_THYMUS,
    ),
    Parameter(
        "pool",
        r"\mathrm{pool}",
        "variable antigens in the body",
        math.inf,
        Range(0, 1e12, whole=True, infinite=True),
        needs=(*_THYMUS, "meetings"),
        at_infinity="unlimited pool",
    ),
)
# Calibration: what a threshold does, in place of its value.
declare(
    Parameter(
        "p_self",
        r"p_\mathrm{self}",
        "probability that self alone activates",
        0.0,
        Range(1e-100, 0.999999),
        "always",
        "none",
        replaces="g_act",
    ),
    after="g_act",
    since_format=3,
)
declare(
    Parameter(
        "deleted",
        r"\mathrm{deleted}",
        "share of T-cells that die in the thymus",
        0.0,
        Range(0, 0.999999),
        replaces="g_thy",
    ),
    after="g_thy",
    since_format=3,
)
# An experimenter's antigen, and a T-cell's whole life.
declare(
    Parameter(
        "tau_f",
        r"\tau_f",
        "dwell time of a known foreign antigen",
        0.0,
        Range(1e-6, 1e6),
        default_text="random",
    ),
    Parameter("signal", "", "what one copy adds", "rate", SIGNALS),
    after="steps",
    since_format=3,
)
declare(
    Parameter(
        "thymic_coverage",
        r"\mathrm{coverage}",
        "share of the pool that the thymus shows",
        1.0,
        Range(1e-9, 1),
        needs=_THYMUS,
    ),
    Parameter(
        "meetings",
        r"\mathrm{meetings}",
        "presenting cells met in the body",
        1,
        Range(1, 1e9, whole=True),
    ),
    since_format=3,
)
STAND_INS = {p.replaces: name for name, p in PARAMETERS.items() if p.replaces}
REPLACED_BY_PEPTIDES = ("m_c", "z_c", "m_v", "z_v")


class Point:
    """The parameter values of one cell, as attributes. Those not given have their defaults."""

    peptides: PeptideTable | None = None

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        if name not in PARAMETERS:
            raise AttributeError(name)
        return PARAMETERS[name].default

    def replace(self, **values: Any) -> "Point":
        return Point(**vars(self) | values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self.departures() == other.departures()

    def __hash__(self) -> int:
        return hash(tuple(self.departures().items()))

    @property
    def is_calibrated(self) -> bool:
        return bool(self.p_self or self.deleted)

    def departures(self) -> dict[str, Any]:
        """What sets it apart from the default model. A new parameter thus changes no old point."""
        values = vars(self)
        found = {
            name: values[name]
            for name, parameter in PARAMETERS.items()
            if values.get(name, parameter.default) != parameter.default
        }
        found = {k: v for k, v in found.items() if found.keys() & (PARAMETERS[k].needs or [k])}
        return found | ({"peptides": self.peptides.digest} if self.peptides else {})
