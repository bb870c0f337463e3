"""A path, an open file or a container as sheets. A file is known by its bytes, and read once."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from typing import Any

from tcellsweep.spec.files import decode_text
from tcellsweep.spec.limits import MOST_TABLE_BYTES, MOST_TABLE_ROWS
from tcellsweep.spec.tables.containers import container_sheet
from tcellsweep.spec.tables.decimals import is_number
from tcellsweep.spec.tables.sheets import Sheet, TableError, too_many_rows
from tcellsweep.spec.tables.text import text_sheets
from tcellsweep.spec.tables.workbooks import workbook_sheets
from tcellsweep.storage.paths import local_path

_MOST_LAYERS = 3
_UNPACKED = " after decompression"
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d": bz2, rb"\xfd7zXZ": lzma}
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or an encrypted workbook",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
    rb"%PDF-|\x93NUMPY|ARROW1|\x89HDF|\x80[\x02-\x05]": "in a binary format that is not read",
}


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def read_sheets(source: Any) -> list[Sheet]:
    if not (is_path(source) or callable(getattr(source, "read", None))):
        return [container_sheet(source)]
    try:
        if is_path(source):
            with local_path(source).open("rb") as file:
                data = _read(file)
        else:
            data = _read(source)
    except TableError:
        raise
    except UnicodeError as error:
        raise TableError(f"it cannot be read as text ({error}); open it with 'rb'") from None
    except (OSError, ValueError) as error:
        raise TableError(f"it cannot be read: {getattr(error, 'strerror', '') or error}") from None
    if not is_path(source) and is_number(data.partition(b"\n")[0].decode("latin-1").strip()):
        lines = decode_text(data).strip().split("\n")
        if all(is_number(line.strip()) for line in lines):  # An open file is also a sequence.
            return [container_sheet(lines)]
    return _sheets(data)


def _read(file: Any, when: str = "") -> bytes:
    """A pipe may give less than was asked for before it ends."""
    data = bytearray()
    while part := file.read(2**20):
        data += part.encode(errors="replace") if isinstance(part, str) else part
        _check_size(len(data), when)
    return bytes(data)


def _check_size(size: int, when: str) -> None:
    if size > MOST_TABLE_BYTES:
        raise TableError(f"it is above the limit of {MOST_TABLE_BYTES // 2**20} MiB{when}")


def _sheets(data: bytes) -> list[Sheet]:
    for _ in range(_MOST_LAYERS + 1):
        if (packed := _unpack(data)) is None:
            break
        data = packed
    else:
        raise TableError(f"it is compressed more than {_MOST_LAYERS} times over")
    if data.startswith(b"PK\x03\x04"):
        return workbook_sheets(data)
    if data.startswith(b"PAR1") and b"\0" in data:
        return [_parquet(data)]
    for start, kind in _NOT_READ.items():
        if re.match(start, data):
            raise TableError(f"it is {kind}; save the table as CSV, xlsx or Parquet")
    is_utf8 = len(data.decode(errors="ignore").encode()) == len(data)
    return text_sheets(decode_text(data), is_code_page=not is_utf8 and b"\0" not in data)


def _unpack(data: bytes) -> bytes | None:
    """None if it is neither compressed nor a zip archive of one file."""
    try:
        for start, module in _COMPRESSED.items():
            if re.match(start, data):
                return _read(module.open(io.BytesIO(data)), _UNPACKED)
        if data.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(data)):
            archive = zipfile.ZipFile(io.BytesIO(data))
            files = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
            return _read(archive.open(files[0]), _UNPACKED) if len(files) == 1 else None
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as error:
        raise TableError(f"it cannot be decompressed: {error}") from None
    return None


def _parquet(data: bytes) -> Sheet:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file, batches, size = parquet.ParquetFile(io.BytesIO(data)), [], 0
        if file.metadata.num_rows > MOST_TABLE_ROWS:
            raise too_many_rows()
        # A little at a time, since a value that is stored once may stand in every row.
        for batch in file.iter_batches(batch_size=256):
            _check_size(size := size + batch.nbytes, _UNPACKED)
            batches.append(batch)
        return container_sheet(pa.Table.from_batches(batches, file.schema_arrow))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise TableError(f"it is a damaged Parquet file ({error})") from None
