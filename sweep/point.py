"""One point, computed in this process."""

import html
import math
from dataclasses import dataclass, field
from typing import Any

from tcellsweep.analysis.options import standard_options
from tcellsweep.engine.cells.cell import Cell
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.model.parameters import PARAMETERS, Point
from tcellsweep.spec.grid import point_at
from tcellsweep.spec.sweep import Sweep, layout_of
from tcellsweep.spec.values import invalid, is_sequence, parse_level, single
from tcellsweep.storage.schema import (
    COMPOSITION_VARIABLES,
    ESTIMATE_VARIABLES,
    REASON,
    SURVIVAL_VARIABLES,
    THRESHOLD_VARIABLES,
    Status,
)
from tcellsweep.text import advice
from tcellsweep.text.numbers import format_probability, label_text
from tcellsweep.work.records import request_of, seed_of, to_records

_ALWAYS_NAMED = "z_f", "g_act", "variant", "method"  # Others, if they differ from their default.
_SCALARS = *SURVIVAL_VARIABLES, *THRESHOLD_VARIABLES, REASON


@dataclass(frozen=True)
class Estimate:
    """The result at one point. Its attributes are named as the cube's variables.

    With ``composition=True`` those variables are attributes too, as NumPy arrays. `survival`
    and `survival_error` are 1 and 0 without selection. `g_act` and `g_thy` are as given or as
    solved for, with `g_act_error` and `g_thy_error`; `reason` says why one was not found.
    """

    estimate: float
    log10_estimate: float
    squared_relative_error: float
    samples: int
    hits: int
    effective_samples: float
    theta: float
    unreliable: bool
    status: Status
    seed: int
    parameters: dict[str, Any]
    _optional: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __getattr__(self, name: str) -> Any:
        implied: dict[str, Any] = {v.name: v.implied for v in _SCALARS} | {
            "g_act_error": 0.0,
            "reason": "none",
        }
        implied |= {k: v for k, v in vars(self).get("parameters", {}).items() if k in implied}
        if name in (optional := implied | vars(self).get("_optional", {})):
            return optional[name]
        needs_composition = any(name == variable.name for variable in COMPOSITION_VARIABLES)
        hint = "; it needs composition=True" if needs_composition else ""
        raise AttributeError(f"an Estimate has no attribute {name!r}{hint}")

    @property
    def relative_error(self) -> float:
        """The standard error over the estimate."""
        return math.sqrt(self.squared_relative_error)

    @standard_options()
    def confidence_interval(
        self, level: float = 0.95, *, log10: bool = False
    ) -> tuple[float, float]:
        """The ends of a two-sided interval, or with `log10` their logarithms."""
        from tcellsweep.engine.methods.statistics.intervals import log10_interval

        ends = log10_interval(vars(self).__getitem__, parse_level(level), self.survival)
        lower, upper = (float(end if log10 else 10**end) for end in ends)
        return lower, upper

    def __str__(self) -> str:
        lines = [f"{name:<19}{value}" for name, value in self._rows().items()]
        return "\n".join([*lines, *self._notes()])

    def _repr_html_(self) -> str:
        single = {name: value for name, value in self.parameters.items() if name != "peptides"}
        named = {*_ALWAYS_NAMED, *Point(**single).departures()}
        point = ", ".join(f"{k} = {label_text(value)}" for k, value in single.items() if k in named)
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(str(value))}</td></tr>"
            for name, value in ({"point": point} | self._rows()).items()
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<table>{rows}</table>{notes}"

    def _rows(self) -> dict[str, Any]:
        lower, upper = map(format_probability, self.confidence_interval(log10=True))
        rows = {
            "estimate": format_probability(self.log10_estimate),
            "95% interval": f"{lower} to {upper}",
            "relative error": f"{self.relative_error:.3g}",
            "samples": f"{self.samples:,}",
            "hits": f"{self.hits:,}",
            "effective samples": f"{self.effective_samples:,.1f}",
            "theta": f"{self.theta:.9g}",
            "seed": self.seed,
            "status": self.status.name.lower(),
        }
        for name in (name for name in ("g_thy", "g_act") if name in self._optional):
            error = self._optional[f"{name}_error"]
            rows[name] = (
                f"{self._optional[name]:.12g}"
                if not error > 0
                else f"{self._optional[name]:.6g} +- {error:.2g}"
            )
        if "survival" in self._optional:
            rows["survival"] = f"{self.survival:.6g} +- {self.survival_error:.2g}"
            if self.survival < self.survival_error:
                rows["survival"] = f"below about {self.survival_error:.1g}"
        if "peptides" in self.parameters:
            rows["peptides"] = self.parameters["peptides"]
        if "histogram" in self._optional and math.isnan(self.conditional_mean[0]):
            rows["composition"] = "none: no sample hit, or the method cannot resolve it"
        elif "histogram" in self._optional:
            means = ", ".join(f"{mean:.5g}" for mean in self.conditional_mean)
            rows["mean C, V, F"] = f"{means} (given activation)"
            rows["self sufficient"] = format_probability(self.log10_self_sufficient)
        return rows

    def _notes(self) -> list[str]:
        notes = [advice.by_status("survival" in self._optional).get(self.status)]
        notes += [advice.UNRELIABLE] * self.unreliable
        if advice.is_extinct(self.status, self.unreliable, self.survival):
            notes = [advice.EXTINCT]
        if self.reason in advice.BY_REASON:
            notes = [advice.BY_REASON[self.reason]]
        return [f"Note: {note}" for note in notes if note]


def estimate(**arguments: Any) -> Estimate:
    """Compute one point, without a cluster.

    Parameters
    ----------
    **arguments
        Those of `Sweep`, each with a single value: `z_f` and `g_act`, and optionally `n`,
        `variant`, `method`, `samples` or `rel_error`, `seed`, and the model's parameters.

    Returns
    -------
    Estimate
        Equal to the bit to that cell of any sweep with the same seed.

    Examples
    --------
    >>> round(estimate(z_f=1000, g_act=400, method="exact").log10_estimate, 6)
    -5.751731
    """
    return compute_point(arguments)[0]


@standard_options()
def compute_point(arguments: dict[str, Any]) -> tuple[Estimate, Point]:
    if arguments.get("models") is not None:
        raise invalid(
            "models", arguments["models"], "estimate takes one model; use a Sweep for several"
        )
    sweep = Sweep(**arguments)
    layout = layout_of(sweep)
    for name, given in arguments.items():
        if name != "peptides" and is_sequence(single(name, given)):
            raise invalid(name, given, "estimate takes a single value; use a Sweep for several")
    labels = layout.labels
    parameters = {name: labels[name][0] for name in PARAMETERS if name in labels}
    request = request_of(sweep, seed_of(sweep), layout)
    cells = [Cell(point := point_at(layout, 0))]
    parameters |= {"peptides": repr(point.peptides)} if point.peptides else {}
    Group(cells, request).advance()

    record, records = layout.record, to_records(cells, layout.record)
    values = {v.name: record.unpack(records, v)[0] for v in record.variables}
    scalars = {v.name: values.pop(v.name).item() for v in ESTIMATE_VARIABLES}
    values |= {v.name: values[v.name].item() for v in _SCALARS if v.name in values}
    values |= {"reason": REASON.flags[values["reason"]]} if "reason" in values else {}
    scalars["status"] = Status(scalars["status"])
    return Estimate(**scalars, seed=request.seed, parameters=parameters, _optional=values), point
