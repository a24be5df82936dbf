"""The one reader for samples, answers, totals and frames. A file's content, not its name, tells its format."""

import io
import zipfile

from calimp_core.errors import InputError
from calimp_core.files import archives, limits, pc_axis
from calimp_core.files.delimited import read_delimited
from calimp_core.files.interpreting import interpret
from calimp_core.files.parquet import read_parquet
from calimp_core.files.spreadsheet import read_spreadsheet, sheet_names
from calimp_core.files.statistical import read_statistical, transport_members
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec

_SIGNATURES = {
    archives.ZIP: "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1\x15": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******": "xport",
}
_BY_SUFFIX = {".dta": "dta", ".por": "por", ".parquet": "parquet", ".px": "px"}  # These may lack a signature.
_LAYOUT = ("header_row", "footer_rows")
# The options that only some formats have.
OPTIONS = {
    "text": ("encoding", "separator", *_LAYOUT),
    "workbook": ("sheet", *_LAYOUT),
    "parquet": (),
    "xport": ("sheet", "encoding"),
}


def file_format(start: bytes, name: str) -> str:
    if pc_axis.START.match(start):
        return "px"
    by_suffix = next((kind for suffix, kind in _BY_SUFFIX.items() if name.lower().endswith(suffix)), "text")
    return next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), by_suffix)


def read_table(content: bytes, options: FileSpec) -> Table:
    content, name, inner = _unpacked(content, options)
    kind = file_format(content, name)
    refuse_idle_options(options, kind, inner is not None and inner.member is not None)
    if kind == "text":
        raw = read_delimited(content, options)
    elif kind == "workbook":
        raw = read_spreadsheet(content, options)
    elif kind == "parquet":
        raw = read_parquet(content, options)
    elif kind == "px":
        raw = pc_axis.read_pc_axis(content, options)
    else:
        raw = read_statistical(content, kind, options, inner.catalog if inner else None)
    raw.detected |= {"member": inner.member} if inner and inner.member else {}
    return interpret(raw, options)


def refuse_idle_options(options: FileSpec, kind: str, zipped: bool) -> None:
    applying = (*OPTIONS.get(kind, ("encoding",)), *(["member"] if zipped else []))
    for key in ("member", "sheet", *OPTIONS["text"]):
        if getattr(options, key) is not None and key not in applying:
            raise InputError(f'The option "{key}" does not apply to a file such as {options.name}.', "Remove it.")


def available_options(content: bytes, options: FileSpec) -> dict[str, list[str]]:
    """The format's own options, with the sheets or members to choose among. It works where reading fails."""
    available: dict[str, list[str]] = {}
    try:
        if content.startswith(archives.ZIP):
            with archives.damage_refused(options.name), zipfile.ZipFile(io.BytesIO(content)) as archive:
                available |= {} if archives.is_workbook(archive) else {"member": archives.members(archive)}
        content, name, _ = _unpacked(content, options)
        kind = file_format(content, name)
        available |= {key: [] for key in OPTIONS.get(kind, ("encoding",))}
        available |= {"sheet": list(transport_members(content))} if kind == "xport" else {}
        return available | ({"sheet": sheet_names(content, options.name)} if kind == "workbook" else {})
    except InputError:
        return available


def _unpacked(content: bytes, options: FileSpec) -> tuple[bytes, str, archives.Unpacked | None]:
    limits.check_bytes(options.name, len(content))
    with archives.damage_refused(options.name):
        inner = archives.unpack(io.BytesIO(content), options)
        if inner is None:
            return content, options.path or options.name, None
        return archives.read_whole(inner, options.name), inner.name, inner
