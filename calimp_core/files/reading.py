"""The one reader for samples, totals and frames."""

import io

import pandas as pd

from calimp_core.errors import InputError
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec


def read_table(content: bytes, options: FileSpec) -> Table:
    try:
        return Table.from_frame(pd.read_csv(io.BytesIO(content), engine="pyarrow"), options.name)
    except ValueError as error:
        raise InputError(f"{options.name} cannot be read: {error}.", "Save it as comma-separated UTF-8.") from error
