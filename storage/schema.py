"""The cube's variables, and the record that holds all of one cell's numbers."""

import math
from collections.abc import Mapping
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

FORMAT_VERSION = 3  # The newest. A cube has the oldest that can describe it.

Records = NDArray[np.float64]


class Status(IntEnum):
    """The values of a cube's `status`."""

    PENDING = 0
    """Not computed yet."""
    DONE = 1
    FAILED = 2
    """The computation raised an error; the next run tries again."""
    MAX_SAMPLES = 3
    """There is an estimate, but it reached `max_samples` before `rel_error`."""
    UNDEFINED = 4
    """The method's formula does not apply here."""
    NO_ANSWER = 5
    """The method cannot reach an accuracy worth reporting here."""


class Variable(NamedTuple):
    name: str
    long_name: str
    dtype: str = "float64"
    dims: tuple[str, ...] = ()
    """Dimensions after those of the grid."""
    implied: float = math.nan
    """Its value in the finished cells of a cube that lacks it."""
    flags: tuple[str, ...] = ()
    """What its values 0, 1, 2 and so on mean."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(INNER_SIZES[dim] for dim in self.dims)

    @property
    def fill(self) -> float:
        return math.nan if self.dtype == "float64" else 0

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.flags:
            attrs["flag_values"] = list(range(len(self.flags)))
            attrs["flag_meanings"] = " ".join(self.flags)
        return attrs


INNER_LABELS = {
    "antigen": ("constitutive", "variable", "foreign"),
    "pair": ("constitutive-variable", "constitutive-foreign", "variable-foreign"),
}
INNER_SIZES = {"antigen": 3, "pair": 3, "bin": 48, "edge": 49, "first_bin": 24, "second_bin": 24}

ESTIMATE_VARIABLES = (
    Variable("estimate", "activation probability"),
    Variable("log10_estimate", "log10 of the activation probability"),
    Variable("squared_relative_error", "squared relative error"),
    Variable("samples", "samples drawn", "int64"),
    Variable("hits", "samples that reached the threshold", "int64"),
    Variable("effective_samples", "effective sample size of the weights"),
    Variable("theta", "tilt"),
    Variable("unreliable", "rests on too few effective samples", "bool"),
    Variable("status", "state of the cell", "int8", flags=tuple(s.name.lower() for s in Status)),
)

_CLASS, _BINS, _JOINT = ("antigen",), ("antigen", "bin"), ("pair", "first_bin", "second_bin")
COMPOSITION_VARIABLES = (
    Variable("conditional_mean", "mean class total given activation", dims=_CLASS),
    Variable("conditional_mean_error", "standard error of conditional_mean", dims=_CLASS),
    Variable(
        "conditional_std", "standard deviation of a class total given activation", dims=_CLASS
    ),
    Variable("bin_edges", "histogram edges; joint ones use every other", dims=("antigen", "edge")),
    Variable("histogram", "probability of a bin given activation", dims=_BINS),
    Variable("joint_histogram", "probability of a pair of bins given activation", dims=_JOINT),
    Variable("self_sufficient", "probability that self alone suffices, given activation"),
    Variable("log10_self_sufficient", "log10 of self_sufficient"),
    Variable("self_sufficient_squared_relative_error", "squared relative error of self_sufficient"),
    Variable("unweighted_mean", "mean class total of the tilted hits", dims=_CLASS),
    Variable("unweighted_std", "standard deviation of the tilted hits", dims=_CLASS),
    Variable(
        "unweighted_bin_edges", "edges of the unweighted histograms", dims=("antigen", "edge")
    ),
    Variable("unweighted_histogram", "share of the tilted hits in a bin", dims=_BINS),
    Variable("unweighted_joint_histogram", "share of the tilted hits in two bins", dims=_JOINT),
    Variable("unweighted_self_sufficient", "share of the tilted hits where self alone suffices"),
)
SURVIVAL_VARIABLES = (
    Variable("survival", "probability of surviving the thymus", implied=1.0),
    Variable("survival_error", "standard error of survival", implied=0.0),
)
THRESHOLD_VARIABLES = (
    Variable("g_act", "activation threshold"),
    Variable("g_act_error", "standard error of g_act"),
    Variable("g_thy", "thymic threshold", implied=math.inf),
    Variable("g_thy_error", "standard error of g_thy", implied=0.0),
)
REASON = Variable(
    "reason",
    "why a threshold was not found",
    "int8",
    implied=0,
    flags=("none", "g_thy_unresolved", "g_act_unresolved", "law_ends", "no_survivors"),
)

_PENDING = float(Status.PENDING)  # NumPy is slow to compare with an enum.


class RecordFormat:
    """A record is a row of float64: the variables in order, then the engine's checkpoint.

    A row of zeros is a pending cell, so a chunk that was never written needs no special case.
    """

    def __init__(
        self,
        composition: bool,
        checkpoint_size: int,
        survival: bool = False,
        solved: tuple[str, ...] = (),
    ) -> None:
        self.variables = ESTIMATE_VARIABLES + COMPOSITION_VARIABLES * composition
        self.variables += SURVIVAL_VARIABLES * survival
        self.variables += tuple(v for v in THRESHOLD_VARIABLES if v.name.startswith(solved))
        self.variables += (REASON,) * bool(solved)
        self.columns: dict[str, slice] = {}
        start = 0
        for variable in self.variables:
            self.columns[variable.name] = slice(start, start := start + math.prod(variable.shape))
        self.values = slice(0, start)
        self.checkpoint = slice(start, start + checkpoint_size)
        self.size = start + checkpoint_size
        self._blank = np.concatenate([np.full(math.prod(v.shape), v.fill) for v in self.variables])

    def column(self, records: Records, name: str) -> Records:
        """A view of one scalar variable, as it is stored."""
        return records[..., self.columns[name].start]

    def pack(self, record: Records, status: Status, values: Mapping[str, ArrayLike]) -> None:
        """Fill in a record's variables; those not in `values` are undefined."""
        record[self.values] = self._blank
        record[self.columns["status"]] = status
        for name in values.keys() & self.columns.keys():
            value = values[name]
            record[self.columns[name]] = value.ravel() if isinstance(value, np.ndarray) else value

    def pack_many(self, records: Records, status: Status, values: Mapping[str, Records]) -> None:
        """Like `pack`, for scalar variables with a value for each record."""
        records[:, self.values] = self._blank
        self.column(records, "status")[:] = status
        for name in values.keys() & self.columns.keys():
            self.column(records, name)[:] = values[name]

    def widened(self, records: Records, old: "RecordFormat") -> Records:
        """Records of a format that lacks some of this one's variables, or its checkpoint's end."""
        if old.size == self.size:
            return records
        wide = np.zeros((len(records), self.size))
        for name, columns in old.columns.items():
            wide[:, self.columns[name]] = records[:, columns]
        wide[:, self.checkpoint][:, : old.size - old.values.stop] = records[:, old.checkpoint]
        status = old.column(records, "status")
        for variable in (v for v in self.variables if v.name not in old.columns):
            implied = np.where(status == Status.FAILED, variable.fill, variable.implied)
            self.column(wide, variable.name)[:] = np.where(status == Status.PENDING, 0, implied)
        return wide

    def unpack(self, records: Records, variable: Variable, cells: Any = (...,)) -> NDArray[Any]:
        """One variable as users see it, with NaN in pending cells; of all, or at an index."""
        stored = records[..., self.columns[variable.name]][*cells, :]
        values: NDArray[Any] = stored.astype(variable.dtype)
        values[self.column(records, "status")[cells] == _PENDING] = variable.fill
        return values.reshape(values.shape[:-1] + variable.shape)


record_format = cache(RecordFormat)
