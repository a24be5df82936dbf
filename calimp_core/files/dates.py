"""Dates, times and durations as text, which makes them categories."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calimp_core.files.columns import number_label
from calimp_core.linalg.arrays import Mask, Vector

DAY = 86_400
_YEARS_1_TO_9999 = (-62_135_596_800, 253_402_300_800)  # In seconds from 1970.
_SPSS, _SAS_AND_STATA = -141_428 * DAY, -3653 * DAY  # 14 October 1582 and 1 January 1960.


class Clock(NamedTuple):
    """A stored number n means the moment `origin + n · unit`, in seconds from 1970, or a duration of n units."""

    shows: Literal["date", "moment", "duration", "time of day"]
    unit: float
    origin: int = 0


_SAS_FORMATS = {
    r"(WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|DATE|(IS|E|B)8601DA)[\d.]*": Clock("date", DAY, _SAS_AND_STATA),
    r"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601DT|B8601DN)[\d.]*": Clock("moment", 1, _SAS_AND_STATA),
    r"(TIME|HHMM|(IS|E|B)8601TM)[\d.]*": Clock("duration", 1),
    r"(TOD|TIMEAMPM)[\d.]*": Clock("time of day", 1),
}
_SPSS_FORMATS = {
    r"[AEJS]?DATE[\d.]*": Clock("date", 1, _SPSS),
    r"(DATETIME|YMDHMS)[\d.]*": Clock("moment", 1, _SPSS),
    r"D?TIME[\d.]*": Clock("duration", 1),
}
_STATA_FORMATS = {
    r"%td|%d|%tdD_m_Y|%tdCCYY-NN-DD": Clock("date", DAY, _SAS_AND_STATA),
    r"%t[cC]": Clock("moment", 0.001, _SAS_AND_STATA),
    r"%tcHH:MM(:SS)?": Clock("time of day", 0.001),
}
_FORMATS = {"sav": _SPSS_FORMATS, "por": _SPSS_FORMATS, "dta": _STATA_FORMATS}


def clock_of(kind: str, display_format: str | None) -> Clock | None:
    formats = _FORMATS.get(kind, _SAS_FORMATS)
    return next((clock for pattern, clock in formats.items() if re.fullmatch(pattern, display_format or "")), None)


def is_out_of_range(values: Vector, clock: Clock) -> Mask:
    earliest, latest = _YEARS_1_TO_9999
    if clock.origin == _SPSS:
        earliest = _SPSS + DAY  # SPSS has no earlier dates, so a smaller number is a code.
    return (values < (earliest - clock.origin) / clock.unit) | (values >= (latest - clock.origin) / clock.unit)


def clock_texts(values: Vector, clock: Clock, as_numbers: Mask) -> Any:
    """Arrow strings. The cells marked `as_numbers` are written as they are stored."""
    plain = as_numbers | np.isnan(values)
    elapsed = np.where(plain, 0, values) * clock.unit
    whole = np.floor(elapsed)
    micro = (whole.astype(np.int64) + clock.origin) * 10**6 + np.round((elapsed - whole) * 1e6).astype(np.int64)
    if clock.shows == "date":
        texts = pa.array((micro // (DAY * 10**6)).astype(np.int32)).cast(pa.date32()).cast(pa.string())
    elif clock.shows == "moment":
        texts = pa.array(micro, pa.timestamp("us")).cast(pa.string())
    else:
        texts = duration_texts(pa.array(micro % (DAY * 10**6) if clock.shows == "time of day" else micro), 6)
    numbers = [None if value != value else number_label(value) for value in values[plain].tolist()]
    return pc.replace_with_mask(texts, pa.array(plain), pa.array(numbers, pa.string()))


def duration_texts(ticks: Any, decimals: int) -> Any:
    """Hours, minutes and seconds, such as 40:00:00, from whole numbers of 10^−decimals seconds."""

    def text(count: int) -> str:
        seconds, fraction = divmod(abs(count), 10**decimals)
        clock = f"{'-' * (count < 0)}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return f"{clock}.{fraction:0{decimals}}" if decimals else clock

    encoded = pc.dictionary_encode(ticks)
    return pa.array(map(text, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)
