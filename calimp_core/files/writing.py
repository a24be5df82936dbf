"""Writing tables."""

import pandas as pd


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8, comma-separated, at full precision."""
    return frame.to_csv(index=False, lineterminator="\n").encode()
