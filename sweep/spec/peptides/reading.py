"""`read_peptides`, and the same for a source that is given without options."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from tcellsweep.spec.peptides.classes import sheet_by_class
from tcellsweep.spec.peptides.findings import Findings
from tcellsweep.spec.peptides.options import Options, Spelling, as_call, parse_options
from tcellsweep.spec.peptides.rows import peptides_in
from tcellsweep.spec.peptides.table import Peptides
from tcellsweep.spec.tables.sheets import Sheet, TableError, quoted
from tcellsweep.spec.tables.sources import is_path, read_sheets
from tcellsweep.spec.values import SpecificationError, known_keys
from tcellsweep.storage.paths import local_path
from tcellsweep.text.advice import warn


def read_peptides(
    source: Any,
    *,
    column: str | None = None,
    name: str | None = None,
    sheet: str | None = None,
    log: Literal[2, 10] | None = None,
    total: float | None = None,
    repeated: Literal["sum", "max", "keep"] | None = None,
    missing: Literal["drop"] | None = None,
    constitutive: int | None = None,
) -> Peptides:
    """Read a table of self peptides as it was published, for ``peptides=``.

    Parameters
    ----------
    source : path, open file, table or sequence
        CSV, TSV, xlsx or Parquet, also compressed; a table of pandas, polars, Arrow, xarray or
        NumPy; a dict; or just the amounts.
    column : str, optional
        The heading of the amounts. By default it must say copies.
    name : str, optional
        The heading of the peptides' names. By default one that says peptide or sequence.
    sheet : str, optional
        Needed only where several sheets of a workbook have the column.
    log : {2, 10}, optional
        The amounts are logarithms to this base.
    total : float, optional
        Scale the amounts to this many copies, last of all; for intensities and shares.
    repeated : {"sum", "max", "keep"}, optional
        What to do with a name that comes twice. By default it is refused.
    missing : {"drop"}, optional
        Leave out the rows without an amount. By default they are refused.
    constitutive : int, optional
        This many of the most abundant are constitutive, and the rest variable.

    Returns
    -------
    Peptides
        It prints as a report of what was read and what was left out.

    Raises
    ------
    ValueError
        If the table could be read in more than one way. The message gives a call that reads it.

    Examples
    --------
    >>> read_peptides({"AAA": 60, "BBB": 30, "CCC": 10}, total=1000).copies
    array([600., 300., 100.])
    """
    given = locals()
    return read_table(source, {key: given[key] for key in Options._fields})


def read_entry(entry: Any, folder: Path, spelling: Spelling) -> Any:
    """The `peptides` of a specification file. Only there does a mapping name a file."""
    if isinstance(entry, str):
        return read_table(entry, None, spelling, folder)
    if not _has_options(entry):
        return entry
    options = known_keys(entry.items(), ["path", *Options._fields], "peptides")
    if not isinstance(path := options.pop("path", None), str):
        raise SpecificationError('peptides needs the name of its file, as path = "table.csv"')
    return read_table(path, options, spelling, folder)


def read_table(
    source: Any,
    given: Mapping[str, Any] | None = None,
    spelling: Spelling = as_call,
    folder: Path | None = None,
) -> Peptides:
    """`given` is None for a plain source, with which a doubt is a warning and no refusal."""
    options, findings = parse_options(given or {}), Findings(is_plain=given is None)
    if isinstance(source, Peptides):
        if not options.given:
            return source
        source, options = source.to_frame(), options._replace(repeated=options.repeated or "keep")
    path = os.fsdecode(source) if is_path(source) else None
    source = folder / local_path(path) if folder and path is not None else source
    subject = "peptides" if path is None else f"peptides {os.fsdecode(source)}"
    sheets: list[Sheet] = []

    def explained(problem: TableError) -> str:
        remedied = _remedied(sheets, options, problem.remedy) if problem.remedy else None
        advice = (
            f". Try, if it is what you mean:\n  {spelling(path, remedied)}"
            if remedied is not None
            else ""
        )
        return f"{subject}: {problem}{advice}"

    try:
        if _has_options(source):
            raise TableError("a path with options is for specification files; use read_peptides")
        sheets = [sheet] if (sheet := sheet_by_class(source)) else read_sheets(source)
        file = getattr(source, "name", None) if hasattr(source, "read") else path
        origin = quoted(Path(file).name) if isinstance(file, str) else type(source).__name__
        peptides = peptides_in(sheets, origin, options, findings)
    except TableError as error:
        raise SpecificationError(explained(error)) from None
    for warning in findings.warnings:
        warn(explained(warning))
    return peptides


def _has_options(source: Any) -> bool:
    return isinstance(source, Mapping) and any(
        str(key).strip().lower() in ("path", "file", "column") and is_path(value)
        for key, value in source.items()
    )


def _remedied(sheets: list[Sheet], options: Options, remedy: dict[str, Any]) -> dict[str, Any]:
    """Options that get past this refusal and those after it, so that one more try is enough."""
    for _ in Options._fields:
        options = options._replace(**remedy)
        try:
            peptides_in(sheets, "", options, Findings(is_plain=False))
            break
        except TableError as error:
            if options._replace(**(remedy := error.remedy)) == options:
                break
    return options.given
