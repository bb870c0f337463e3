"""`Sweep`: a grid of parameters, and how precisely to compute it."""

import copy
import os
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, Self

from tcellsweep.engine.model.parameters import PARAMETERS, Point
from tcellsweep.spec import limits
from tcellsweep.spec.files import read_specification
from tcellsweep.spec.grid import kind_of, table_of
from tcellsweep.spec.models.checking import parse_grid
from tcellsweep.spec.models.reading import read_models
from tcellsweep.spec.peptides.options import as_json, as_table
from tcellsweep.spec.peptides.reading import read_entry, read_table
from tcellsweep.spec.peptides.table import for_the_engine, in_one_line
from tcellsweep.spec.values import Number, SpecificationError, invalid, known_keys, parse_flag
from tcellsweep.storage.layout import MODEL, Layout, with_tables, without_infinity
from tcellsweep.storage.paths import local_path

Numbers = float | Iterable[float] | Mapping[str, Any]
Names = str | Iterable[str]

_DEFAULT = Point()
_OPTIONS = ("peptides", "models", "samples", "rel_error", "max_samples", "seed", "composition")
_SAMPLES = Number(1, limits.MOST_SAMPLES, whole=True)
_MOST_TABLES_SAID = 5


class _Unset(float):
    """A default that can be told from the same number when it is given."""


class Sweep:
    """A grid of model parameters, and how precisely to compute each of its cells.

    An axis takes a scalar, any sequence, or a range with both ends included:
    ``{"start": 100, "stop": 1000, "step": 50}`` or ``{"start": 1, "stop": 1e4, "num": 9,
    "log": True}``. Values are rounded to twelve digits, sorted, and kept once.

    Parameters
    ----------
    z_f, g_act : axis
        Copies of the foreign antigen, and the activation threshold. Both are required.
    p_self : axis, in place of `g_act`
        The probability that self alone activates. Each model gets the `g_act` that gives it.
    n : axis, default m_c + m_v + 1
        The number of antigen types, the foreign slot included.
    variant : axis of {"basic", "extended"}
    method : {"is", "is_terms", "is_hybrid", "ss", "ldt", "exact"}, or an axis of them
    tau_bar, z_c, z_v, p : float or axis
        Model parameters. Like `method`, each becomes a dimension when given as a sequence.
    m_c, m_v : int
        Constitutive and variable types in the base system.
    dwell : {"exponential", "gamma", "lognormal"}, or an axis of them
    dwell_cv, steps : float or axis
        The dwell time's standard deviation over its mean, and the number of proofreading steps.
    tau_f : float or axis, optional
        The dwell time of a known foreign antigen. By default it is random.
    signal : {"rate", "occupancy"}, or an axis of them
        One copy adds its triggerings per unit of time, or its chance to complete proofreading.
    g_thy, rounds, pool : float or axis
        Negative selection: the thymic threshold, the presenting cells met in the thymus, and the
        variable antigens in the body. With the default `g_thy`, inf, there is none.
    deleted : float or axis, in place of `g_thy`
        The share of T-cells that die in the thymus. Each model gets the `g_thy` that gives it.
    thymic_coverage, meetings : float or axis
        The share of a finite pool that the thymus shows, and the presenting cells that a survivor
        meets. It activates if any of them reaches `g_act`.
    peptides : Peptides, path, DataFrame or sequence of copy numbers, optional
        Self peptides, in place of `m_c`, `z_c`, `m_v`, `z_v` and `n`. A table has a column
        `copies`, and may have one of `class`; `read_peptides` reads any other.
    models : dict, DataFrame or path, optional
        Whole sets of parameters, along the dimension `model`: a dict of them by label, or a table
        with one in each row. What a model leaves out comes from the sweep.
    samples : int, default 10,000
        Samples for each cell.
    rel_error : float, optional
        In place of `samples`: sample each cell until its relative error is this small.
    max_samples : int, default 100,000,000
        Where a cell gives up on `rel_error`.
    seed : int, optional
        Without one, the cube's is used, or one is drawn and recorded.
    composition : bool
        Also store what the three antigen classes contribute to an activation.

    Raises
    ------
    ValueError
        If a field is not valid, or the model does not exist somewhere on the grid.
    """

    def __init__(
        self,
        *,
        z_f: Numbers | None = None,
        g_act: Numbers | None = None,
        p_self: Numbers | None = None,
        n: Numbers | None = None,
        variant: Names = _DEFAULT.variant,
        method: Names = _DEFAULT.method,
        tau_bar: Numbers = _DEFAULT.tau_bar,
        z_c: Numbers = _Unset(_DEFAULT.z_c),  # noqa: B008
        z_v: Numbers = _Unset(_DEFAULT.z_v),  # noqa: B008
        p: Numbers = _DEFAULT.p,
        m_c: float = _Unset(_DEFAULT.m_c),
        m_v: float = _Unset(_DEFAULT.m_v),
        dwell: Names = _DEFAULT.dwell,
        dwell_cv: Numbers = _DEFAULT.dwell_cv,
        steps: Numbers = _DEFAULT.steps,
        tau_f: Numbers | None = None,
        signal: Names = _DEFAULT.signal,
        g_thy: Numbers = _Unset(_DEFAULT.g_thy),  # noqa: B008
        deleted: Numbers = _Unset(_DEFAULT.deleted),  # noqa: B008
        rounds: Numbers = _DEFAULT.rounds,
        pool: Numbers = _DEFAULT.pool,
        thymic_coverage: Numbers = _DEFAULT.thymic_coverage,
        meetings: Numbers = _DEFAULT.meetings,
        peptides: Any = None,
        models: Any = None,
        samples: float | None = None,
        rel_error: float | None = None,
        max_samples: float | None = None,
        seed: int | None = None,
        composition: bool = False,
        **unknown: object,
    ) -> None:
        given = {name: p.default for name, p in PARAMETERS.items()} | locals() | unknown
        for key in known_keys(unknown.items(), _keys(), "a sweep").keys() - unknown.keys():
            raise SpecificationError(f"a sweep's keywords are in lower case; did you mean {key!r}?")
        for name, parameter in PARAMETERS.items():
            if isinstance(given[name], _Unset):
                given[name] = None
            elif given[name] is None and not parameter.default_text:
                kind_of(name).parse(name, None)  # It says what is wrong.
        self._peptides = None if peptides is None else read_table(peptides)
        table = None if self._peptides is None else for_the_engine(self._peptides)
        own = None if models is None else read_models(models)
        self._tables = {m["peptides"]: k for k, m in (own or {}).items() if "peptides" in m}
        for model in (model for model in (own or {}).values() if "peptides" in model):
            model["peptides"] = for_the_engine(model["peptides"])
        self._layout = layout = parse_grid(
            given, parse_flag("composition", composition), table, own
        )
        unlisted = [
            k for k, p in PARAMETERS.items() if p.needs and k not in layout.labels | layout.by_model
        ]
        self._unused = [
            k for k in unlisted if kind_of(k).parse(k, given[k]) != getattr(_DEFAULT, k)
        ]
        self._precision = _parse_precision(samples, rel_error, max_samples)
        self._seed = None if seed is None else parse_seed(seed)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a TOML or JSON file whose top-level keys are this class's arguments.

        `peptides` is a path, or a table of `path` and the options of `read_peptides`. `models` is a
        path, or tables such as ``[models.NAME]``. A relative path starts from the file's folder.
        """
        try:
            keys = known_keys(read_specification(path).items(), _keys(), "a sweep")
            file = local_path(path)
            spelling = as_json if file.suffix.lower() == ".json" else as_table
            keys["peptides"] = read_entry(keys.get("peptides"), file.parent, spelling)
            if keys.get("models") is not None:
                keys["models"] = read_models(keys["models"], file.parent, spelling)
            return cls(**keys)
        except SpecificationError as error:
            raise SpecificationError(f"{os.fspath(path)}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """Plain data from which ``Sweep(**data)`` makes an equal sweep. Infinity is "inf"."""
        data, layout = specification_of(self), self._layout
        if layout.peptides:
            data["peptides"] = {name: list(copies) for name, copies in layout.peptides.items()}
        if "models" in data:
            data["models"] = with_tables(data["models"], copy.deepcopy(layout.tables))
        return data

    @property
    def cells(self) -> int:
        """The number of points in the grid."""
        return self._layout.cells

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sweep) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self._layout.shape, self._seed))

    def __repr__(self) -> str:
        texts = {name: reprlib.repr(value) for name, value in self.to_dict().items()}
        texts |= {"peptides": f"<{table_of(self._layout)}>"} if "peptides" in texts else {}
        return f"Sweep({', '.join(f'{name}={text}' for name, text in texts.items())})"


def require_sweep(sweep: object) -> None:
    if not isinstance(sweep, Sweep):
        raise invalid("sweep", sweep, "it must be a Sweep; see Sweep(...) and Sweep.from_file")


def layout_of(sweep: Sweep) -> Layout:
    return sweep._layout


def options_of(sweep: Sweep) -> dict[str, Any]:
    """All but the grid."""
    return sweep._precision | {"seed": sweep._seed, "composition": sweep._layout.composition}


def specification_of(sweep: Sweep) -> dict[str, Any]:
    """As `to_dict`, but with no copy numbers: a model's table is its digest."""
    layout = sweep._layout
    grid: dict[str, Any] = {
        k: list(layout.axes[k]) if k in layout.axes else layout.fixed[k]
        for k in PARAMETERS
        if k in layout.axes or k in layout.fixed
    }
    if layout.peptides or layout.tables:  # A table has its own.
        grid.pop("n", None)
    for i, label in enumerate(layout.axes.get(MODEL, ())):
        own = {name: values[i] for name, values in layout.by_model.items() if values[i] is not None}
        if "peptides" in own:
            own.pop("n", None)
        elif layout.tables:
            own.setdefault("n", layout.labels.get("n", [None])[0])
        grid.setdefault("models", []).append({MODEL: label} | own)
    return dict(without_infinity(grid)) | options_of(sweep)


def what_was_read(sweep: Sweep) -> str:
    layout, said = sweep._layout, [in_one_line(sweep._peptides)] if sweep._peptides else []
    if MODEL in layout.axes:
        names = [k for k, values in layout.by_model.items() if len({*values} - {None}) > 1]
        names = [
            k for k in names if k != "n" or not {"m_c", "m_v", "peptides"} & {*layout.by_model}
        ]
        names = list(dict.fromkeys(names + ["peptides"] * bool(layout.tables)))
        differing = f", which differ in {', '.join(names)}" * bool(names)
        said.append(f"Models: {len(layout.axes[MODEL]):,}{differing}.")
    tables = list(sweep._tables.items())
    said += [
        f"Model {label!r}: {in_one_line(table)}" for table, label in tables[:_MOST_TABLES_SAID]
    ]
    for name in sweep._unused:
        needs = " or ".join(PARAMETERS[name].needs)
        said.append(f"{name} changes nothing without {needs}, and is not stored.")
    return " ".join(said)


def _keys() -> list[str]:
    return [*PARAMETERS, *_OPTIONS]


def _parse_precision(samples: object, rel_error: object, max_samples: object) -> dict[str, Any]:
    if rel_error is None:
        if max_samples is not None:
            raise invalid("max_samples", max_samples, "it needs rel_error; otherwise give samples")
        return {"samples": _SAMPLES.parse("samples", 10_000 if samples is None else samples)}
    if samples is not None:
        raise invalid("samples", samples, "give samples or rel_error (with max_samples), not both")
    limit = 10**8 if max_samples is None else max_samples
    error = Number(1e-7, 1e300).parse("rel_error", rel_error)
    if error >= 1:
        raise invalid("rel_error", rel_error, "it must be below 1; write 1% as 0.01")
    return {"rel_error": error, "max_samples": _SAMPLES.parse("max_samples", limit)}


def parse_seed(given: object) -> int:
    seed: int = Number(0, 2**128, whole=True).parse("seed", given)
    return seed
