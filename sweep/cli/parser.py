"""The commands and their options."""

from argparse import SUPPRESS, ArgumentParser
from collections.abc import Callable
from importlib import import_module
from typing import Any

from tcellsweep.cluster import addresses
from tcellsweep.version import VERSION

# The function in `tcellsweep.plot` for each kind.
PLOT_KINDS = {
    "curves": "activation_curves",
    "discrimination": "discrimination",
    "limit": "detection_limit",
    "dose-response": "dose_response",
    "potency": "potency",
    "roc": "roc",
    "survival": "survival",
    "error": "squared_relative_error",
    "scaling": "scaling",
    "map": "probability_map",
    "composition": "composition",
    "joint": "joint_composition",
    "self-sufficient": "self_sufficient",
}

_OTHER_OPTIONS = {
    "peptides": "a table of self peptides with a column `copies`; see `tcellsweep peptides`",
    "samples": "default: 10000",
    "rel_error": "sample until the relative error is this small",
    "max_samples": "where to give up on --rel-error (default: 1e8)",
    "seed": "default: a new one, which is printed",
}
_ADDRESS_HELP = (
    f"default: ${addresses.ADDRESS_VARIABLE}, or tcp://127.0.0.1:{addresses.SERVICE_PORT}"
)
_RESUMES = "What was computed is saved; the same command goes on from there."


class _Command(ArgumentParser):
    """Options that need the engine are added once the command is chosen, so --help stays quick."""

    add_late_options: Callable[[ArgumentParser], None] | None = None

    def parse_known_args(self, *arguments: Any, **options: Any) -> Any:
        if add := vars(self).pop("add_late_options", None):
            add(self)
        return super().parse_known_args(*arguments, **options)


AddCommand = Callable[[str, str, str], _Command]


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="tcellsweep",
        description="Parameter sweeps for rare-event simulation of T-cell activation.",
        epilog="Exit codes: 0 done, 1 some cells failed or the run broke off, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True, parser_class=_Command
    )

    def add(name: str, module: str, summary: str) -> _Command:
        # No abbreviations: a later option could make a script's short form ambiguous.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(handler=f"{module}:{name}", after_interrupt="")
        return command

    _add_computing(add)
    _add_cubes(add)
    _add_serving(add)
    _add_jobs(add)
    return parser


def _add_computing(add: AddCommand) -> None:
    run = add("run", "computing", "compute a sweep here; resumes, grows or refines its cube")
    _specification(run)
    run.add_argument("--out", metavar="CUBE", help="a folder or URL (required, but for --dry-run)")
    run.add_argument("--dry-run", action="store_true", help="show the work, its time and its size")
    _workers(run)
    run.add_argument("--quiet", action="store_true", help="show no progress")
    run.set_defaults(after_interrupt=_RESUMES)

    add("estimate", "computing", "compute one point").add_late_options = _point_options

    peptides = add("peptides", "peptides", "read a table of self peptides, and report what it has")
    peptides.add_late_options = lambda c: import_module("tcellsweep.cli.peptides").add_options(c)

    paper = add("paper", "computing", "recompute the paper's figures and tables into a report")
    paper.add_argument("--out", metavar="DIR", required=True, help="for the cubes and report.html")
    paper.add_argument("--full", action="store_true", help="the paper's sample sizes (core hours)")
    _workers(paper)
    paper.set_defaults(after_interrupt=_RESUMES)


def _point_options(estimate: ArgumentParser) -> None:
    from tcellsweep.spec.grid import describe_parameters

    helps = {
        name: "{}; {} (default: {})".format(*row) for name, row in describe_parameters().items()
    }
    for key, text in (helps := helps | _OTHER_OPTIONS).items():
        estimate.add_argument(f"--{key.replace('_', '-')}", metavar="VALUE", help=text)
        if "_" in key:
            estimate.add_argument(f"--{key}", help=SUPPRESS)
    estimate.add_argument("--composition", action="store_true", help="also the classes' shares")
    estimate.add_argument("--json", action="store_true", help="print JSON, with every digit")
    estimate.set_defaults(keys=[*helps, "composition"])


def _add_cubes(add: AddCommand) -> None:
    show = add("show", "cubes", "summarise a cube")
    show.add_argument("--all", action="store_true", help="print every cell")
    plot = add("plot", "cubes", "draw a cube")
    plot.add_argument("--kind", choices=PLOT_KINDS, default="curves", help="default: curves")
    plot.add_argument("--out", metavar="FILE", help=".png, .pdf or .svg (default: NAME-KIND.png)")
    plot.add_argument(
        "--x", metavar="DIM", help="draw along this (default: g_act, or z_f with p_self)"
    )
    plot.add_argument(
        "--probability",
        metavar="P",
        help="for limit: that self alone activates (default: each p_self); "
        "for potency: that the dose gives (default: 0.5)",
    )
    plot.add_argument(
        "--ratio", metavar="R", help="for limit: how many times as often as self (default: 100)"
    )
    export = add("export", "cubes", "write a cube as CSV or netCDF")
    export.add_argument("--out", metavar="FILE", help=".csv or .nc (default: CSV to the terminal)")
    export.add_argument("--format", choices=("csv", "netcdf"), help="default: by FILE's suffix")
    export.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    for command in (show, plot, export):
        command.add_argument("cube", metavar="CUBE", help="a folder or URL")
        command.add_argument(
            "--select",
            metavar="DIM=VALUE[,VALUE]",
            action="append",
            default=[],
            help="keep only these values of a parameter, or these models; may be repeated",
        )


def _add_serving(add: AddCommand) -> None:
    serve = add("serve", "serving", "run the service and its dashboard")
    serve.add_argument("--root", metavar="DIR", required=True, help="where the cubes are kept")
    for prefix, port in (
        ("--", addresses.SERVICE_PORT),
        ("--dashboard-", addresses.DASHBOARD_PORT),
    ):
        serve.add_argument(
            f"{prefix}host",
            type=addresses.bare_host,
            default=addresses.LOOPBACK,
            help="default: %(default)s",
        )
        serve.add_argument(
            f"{prefix}port", type=int, default=port, help=f"default: {port}; 0 is any"
        )

    worker = add("worker", "serving", "add workers to a service")
    worker.add_argument("address", metavar="ADDRESS", nargs="?", help=_ADDRESS_HELP)
    worker.add_argument(
        "--host",
        type=addresses.bare_host,
        help="listen here (default: the interface towards the service)",
    )
    worker.add_argument(
        "--patience",
        metavar="SECONDS",
        default=600,
        help="give up on a service that stays away this long (default: 600)",
    )
    for command in (serve, worker):
        _workers(command)
        _tls(command)
        command.add_argument(
            addresses.INSECURE_FLAG,
            dest="insecure",
            action="store_true",
            help="go beyond loopback without TLS: anyone on the network can then run code here",
        )

    certs = add("certs", "serving", "make a certificate authority and certificates for TLS")
    certs.add_argument("folder", metavar="DIR")
    certs.add_argument("--days", default=730, help="how long they are valid (default: 730)")


def _add_jobs(add: AddCommand) -> None:
    submit = add("submit", "jobs", "hand a sweep to a service")
    _specification(submit)
    submit.add_argument("--name", help="default: the file's name without its suffix")
    submit.add_argument("--wait", action="store_true", help="show its progress until it ends")
    submit.set_defaults(after_interrupt="A submitted sweep goes on; `cancel` stops it.")
    status = add("status", "jobs", "list a service's sweeps")
    status.add_argument("name", metavar="NAME", nargs="?", help="only this one")
    status.add_argument("--json", action="store_true", help="print a JSON list")
    cancel = add("cancel", "jobs", "stop a sweep, keeping its finished cells")
    cancel.add_argument("name", metavar="NAME")
    delete = add("delete", "jobs", "remove a sweep that is not running, and its cube")
    delete.add_argument("name", metavar="NAME")
    delete.add_argument("--yes", action="store_true", help="do not ask first")
    fetch = add("fetch", "jobs", "copy a sweep's cube, as far as it is done")
    fetch.add_argument("name", metavar="NAME")
    fetch.add_argument("--out", metavar="CUBE", help="default: NAME.zarr")
    _overwrite(fetch)
    for command in (submit, status, cancel, delete, fetch):
        command.add_argument("--address", help=_ADDRESS_HELP)
        _tls(command)


def _specification(command: ArgumentParser) -> None:
    command.add_argument("specification", metavar="SPEC", help="a TOML or JSON file")
    _overwrite(command)


def _overwrite(command: ArgumentParser) -> None:
    command.add_argument("--overwrite", action="store_true", help="replace the cube if it exists")


def _workers(command: ArgumentParser) -> None:
    command.add_argument("--workers", metavar="N", help="processes (default: one for each core)")


def _tls(command: ArgumentParser) -> None:
    text = f"a folder from `tcellsweep certs` (default: ${addresses.TLS_VARIABLE})"
    command.add_argument("--tls", metavar="DIR", help=text)
