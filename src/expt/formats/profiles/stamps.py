"""Time stamps as seconds. A year has few different hours and minutes, so each is parsed only once."""

import datetime
import math
import re
import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

HOUR = 3600
DAY = 24 * HOUR
BLOCK = 50_000
EPOCH = datetime.date(1970, 1, 1)
_DATE = re.compile(r"(\d{1,4})[-./](\d{1,2})[-./](\d{1,4})\.?|(\d{4})(\d\d)(\d\d)")
_WORDED_DATE = re.compile(r"(?=.*[A-Za-z]{3})(?=.*\d{4})\D*\d+\D+\d+\D*")
_BEFORE_COLON = re.compile(r"(?:(.*?)[\sT_,]+)?(\d{1,2})")
_AFTER_COLON = re.compile(
    r"(?i)(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.?m\b\.?)?\s*(?:z|utc|gmt)?"
    r"(?:\+(\d\d):?(\d\d)?|-(\d\d):?(\d\d)?)?(?:\s*[a-z]+|\s+[-–]\s.*)?"
)
_SPAN = re.compile(rb"^(\d\d:\d\d)-\d\d:\d\d$")


@lru_cache(8192)
def _days(date: str, is_day_first: bool) -> float:
    """Since 1970, or nan."""
    with suppress(ValueError, OverflowError):
        if found := _DATE.fullmatch(date):
            first, second, third = filter(None, found.groups())
            if len(first) == 4:
                return (datetime.date(int(first), int(second), int(third)) - EPOCH).days
            day, month = (first, second) if is_day_first else (second, first)
            year = int(third) + 2000 * (len(third) <= 2)
            return (datetime.date(year, int(month), int(day)) - EPOCH).days
        if _WORDED_DATE.fullmatch(date):
            with warnings.catch_warnings(action="ignore"):
                return (pd.Timestamp(date).date() - EPOCH).days
    return math.nan


def _day_and_hour(text: str, has_clock: bool, is_day_first: bool) -> tuple[float, float]:
    """From what stands before a stamp's first colon. A time with no date is on day 0."""
    if not has_clock:
        return _days(text, is_day_first), 0
    found = _BEFORE_COLON.fullmatch(text)
    if not found or int(found[2]) > 24:
        return math.nan, 0
    return _days(found[1], is_day_first) if found[1] else 0, int(found[2])


def _past_the_hour(text: str) -> tuple[float, float, float]:
    """From what follows that colon: the seconds, those ahead of UTC, and the hours of AM or PM. The last may be nan."""
    found = _AFTER_COLON.fullmatch(text or "00")
    if not found or int(found[1]) > 59:
        return math.nan, 0, math.nan
    east_h, east_min, west_h, west_min = (int(each or 0) for each in found.groups()[3:])
    offset = HOUR * (east_h - west_h) + 60 * (east_min - west_min)
    half_day = {"a": 0, "p": 12}.get((found[3] or "").lower(), math.nan)
    return 60 * int(found[1]) + round(float(found[2] or 0)), offset, half_day


def starts_of(times: Shaped[np.ndarray, " steps"]) -> Shaped[np.ndarray, " steps"]:
    """Of spans such as 00:15-00:30. Other stamps stay as they are."""
    return times.astype("S5") if _SPAN.match(times[0]) else times


def _block_seconds(stamps: Shaped[np.ndarray, " steps"], is_day_first: bool) -> Float[np.ndarray, "2 steps"]:
    parts = np.char.partition(starts_of(stamps), b":")
    heads, head = np.unique(np.char.add(parts[:, 0], parts[:, 1]), return_inverse=True)
    tails, tail = np.unique(parts[:, 2], return_inverse=True)
    texts = [each.decode(errors="replace") for each in heads]
    day, hour = np.array([_day_and_hour(text.rstrip(":"), ":" in text, is_day_first) for text in texts])[head].T
    seconds, offset, half_day = np.array([_past_the_hour(each.decode(errors="replace")) for each in tails])[tail].T
    hour = np.where(np.isnan(half_day), hour, hour % 12 + half_day)
    return np.array([DAY * day + HOUR * hour + seconds, offset])


def seconds_of(stamps: Shaped[np.ndarray, " steps"], is_day_first: bool) -> Float[np.ndarray, "2 steps"]:
    """Of stamps in bytes: the time on the clock since 1970, or nan; and how far that is ahead of UTC, if they say."""
    blocks = [_block_seconds(stamps[start : start + BLOCK], is_day_first) for start in range(0, len(stamps), BLOCK)]
    return np.concatenate(blocks, axis=1)


def is_stamp(text: str) -> bool:
    """Whether it is a date, a time of day, or both."""
    if not re.search(r"\d:\d|\d[-./]\d+[-./]\d|^\d{8}$|\d\W+\d{4}|[a-z]\W+\d{4}", text):
        return False
    stamps = np.array([text.encode()])
    return any(np.isfinite(seconds_of(stamps, is_day_first)[0, 0]) for is_day_first in (True, False))
