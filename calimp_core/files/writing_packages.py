"""SPSS and Stata files. Names that these packages forbid are changed, and kept as variable labels."""

import io
import re
import tempfile
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import pyarrow as pa

from calimp_core.errors import InputError
from calimp_core.files.codebook import Codebook
from calimp_core.files.writing_csv import arrow_column

Package = Literal["spss", "stata"]
_MAX_NAME_BYTES = {"spss": 64, "stata": 32}
_LARGEST = 2.0**1023  # From here on, both packages code missing values.
_RESERVED = {
    "spss": "all and by eq ge gt le lt ne not or to with",
    "stata": "aggregate array boolean break byte case catch class colvector complex const continue default delegate "
    "delete do double else eltypedef end enum explicit export external float for friend function global goto if in "
    "inline int local long null pragma protected quad rowvector short strl typedef typename using virtual with",
}


def legal_names(names: Iterable[str], package: Package) -> list[str]:
    """Distinct variable names that the package accepts. A name that is legal already stays."""
    longest, reserved = _MAX_NAME_BYTES[package], _RESERVED[package].split()
    forbidden = r"[^\w.]|\.$" if package == "spss" else r"\W"

    def mended(name: str, suffix: str = "") -> str:
        name = re.sub(forbidden, "_", unicodedata.normalize("NFKC", name))
        if not name[:1].isalpha() or name.lower() in reserved or re.fullmatch(r"str\d+", name):
            name = f"v_{name}"
        return name.encode()[: longest - len(suffix)].decode(errors="ignore").rstrip(".") + suffix

    names, chosen, taken = list(names), {}, set()
    for place in sorted(range(len(names)), key=lambda place: mended(names[place]) != names[place]):
        name, attempt = mended(names[place]), 1
        while name.casefold() in taken:
            attempt += 1
            name = mended(names[place], f"_{attempt}")
        chosen[place] = name
        taken.add(name.casefold())
    return [chosen[place] for place in range(len(names))]


def package_bytes(frame: pd.DataFrame, package: Package, codebook: Codebook) -> bytes:
    """Numbers are stored as doubles, and categories as labelled codes or else as text. Missing text is empty."""
    originals = [str(name) for name in frame.columns]
    names, columns = legal_names(originals, package), {}
    value_labels: dict[str, Any] = {}
    for name, (original, values) in zip(names, frame.items(), strict=True):
        values, labelled = codebook.coded(str(original), values, text_codes=package == "spss")
        if labelled:
            value_labels[name] = {int(c) if package == "stata" else c: label for c, label in labelled.items()}
        column = arrow_column(values)
        if pa.types.is_string(column.type):
            columns[name] = column.fill_null("").to_pandas().astype(object)
        else:
            columns[name] = column.cast(pa.float64(), safe=False).to_pandas()
            if (columns[name].abs() >= _LARGEST).any():
                raise InputError(f'"{original}" has a number too large for this format.', "Use CSV or Parquet.")
    data = pd.DataFrame(columns)
    labels = {
        new: label[:80] if package == "stata" else label.encode()[:255].decode(errors="ignore")
        for new, old, (_, values) in zip(names, originals, frame.items(), strict=True)
        if (label := codebook.variable_label(old, values) or (old if new != old else ""))
    }
    if package == "stata":
        file = io.BytesIO()
        data.to_stata(file, write_index=False, version=118, variable_labels=labels, value_labels=value_labels)
        return file.getvalue()
    import pyreadstat

    # pyreadstat writes to a path only. The folder is private to the user, and goes at once.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.sav"
        pyreadstat.write_sav(
            data, str(path), column_labels={**labels}, variable_value_labels=value_labels, row_compress=True
        )
        return path.read_bytes()
