"""The HTTP handlers."""

import asyncio
import json
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from tornado import iostream, web

from tcellsweep.dashboard import views
from tcellsweep.dashboard.sweeps import Sweeps
from tcellsweep.text.progress import Progress

T = TypeVar("T")

# Resolved, because Tornado serves no links, and some installers link every file.
_HERE = Path(__file__).resolve().parent
# Bokeh's scripts come from its Python package, so the page needs no internet.
_BOKEH = Path(find_spec("bokeh").origin).resolve().parent / "server/static/js"  # type: ignore[arg-type,union-attr]
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Few, which leaves the scheduler the GIL; and for each process, as a fork copies none."""
    return ThreadPoolExecutor(2, thread_name_prefix="dashboard")


class _Handler(web.RequestHandler):
    @property
    def sweeps(self) -> Sweeps:
        sweeps: Sweeps = self.settings["sweeps"]
        return sweeps

    def set_default_headers(self) -> None:
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-store")

    async def off_loop(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(_threads(os.getpid()), work)
        except (OSError, ValueError) as error:
            raise web.HTTPError(409, "%s", error) from None

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", [None, None])[1]
        reasons = getattr(error, "args", ()) if status_code in (404, 409) else ()
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(str(reasons[0]) if reasons else f"Error {status_code}")

    def progress_of(self, name: str) -> Progress:
        for progress in self.sweeps.progress():
            if progress.name == name:
                return progress
        raise web.HTTPError(404, "%s", f"There is no sweep named {name!r}.")

    def write_json(self, data: object) -> None:
        self.set_header("Content-Type", "application/json")
        self.write(json.dumps(data, allow_nan=False, separators=(",", ":")))


class _Page(_Handler):
    """One static page: names and messages only ever reach it as data."""

    def get(self) -> None:
        self.write((_HERE / "page.html").read_bytes())


class _List(_Handler):
    async def get(self) -> None:
        self.write_json([asdict(job) for job in await self.off_loop(self.sweeps.progress)])


class _Slice(_Handler):
    async def get(self) -> None:
        selection = {
            key: self.get_query_argument(key, strip=False) for key in self.request.query_arguments
        }
        name = self.get_query_argument("name", strip=False)

        def view() -> dict[str, Any]:
            about = {"progress": asdict(self.progress_of(name))}
            about |= {"code": self.sweeps.loading_code(name)}  # type: ignore[dict-item]
            return about | views.slice_view(self.sweeps.cube(name), selection)

        self.write_json(await self.off_loop(view))


class _Table(_Handler):
    async def get(self) -> None:
        name = self.get_query_argument("name", strip=False)
        source = await self.off_loop(lambda: self.sweeps.rows(self.progress_of(name).name))
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        self.set_header(
            "Content-Disposition", f"attachment; filename*=UTF-8''{quote(name, '')}.csv"
        )
        pieces = views.csv_pieces(source)
        try:
            while piece := await self.off_loop(lambda: next(pieces, "")):
                self.write(piece)
                await self.flush()
        except (iostream.StreamClosedError, web.HTTPError):
            self.detach().close()  # Ending the reply properly would pass half a table for a whole.


def pages(sweeps: Sweeps) -> web.Application:
    routes: list[Any] = [
        (r"/sweeps", _Page),
        (r"/sweeps/", web.RedirectHandler, {"url": "../sweeps"}),
        (r"/sweeps/list.json", _List),
        (r"/sweeps/slice.json", _Slice),
        (r"/sweeps/table.csv", _Table),
        (r"/sweeps/static/(.*)", web.StaticFileHandler, {"path": str(_HERE / "static")}),
        (r"/sweeps/bokeh/(.*)", web.StaticFileHandler, {"path": str(_BOKEH)}),
    ]
    return web.Application(routes, sweeps=sweeps, log_function=lambda handler: None)
