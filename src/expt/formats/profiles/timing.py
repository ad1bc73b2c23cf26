"""How long a step is, and whether the stamps or the numbers of the steps leave one out."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from expt.errors import Message
from expt.formats.profiles.heading import COUNTS, HOURS
from expt.formats.profiles.stamps import DAY, HOUR, is_stamp, seconds_of, starts_of
from expt.formats.profiles.table import StepTable
from expt.formats.tables.spelling import squeeze
from expt.networks.profiles import YEAR_HOURS
from expt.networks.reading import Reading

MAX_ERRORS = 5
KEY = "cost.step_minutes"
STEPS_IN_AN_HOUR = (1, 2, 4, 6, 12, 60)
# Clocks change in the night to a Sunday, in spring and autumn of either hemisphere.
CHANGE_MONTHS = (2, 3, 4, 9, 10, 11)
CHANGE_NIGHT = (-2 * HOUR, 4 * HOUR)  # around midnight
FIRST_SUNDAY = 3 * DAY  # of 1970
WEEK = 7 * DAY
Texts = Shaped[np.ndarray, " steps"]  # of bytes


class Spacing(NamedTuple):
    step: float  # the usual distance between two rows; 0 if they have none
    distances: Float[np.ndarray, " steps"]  # of each row from the one before; nan beside one that cannot be read
    wrong: Int[np.ndarray, " wrong"]  # the rows that are not a step after the one before
    unread: Int[np.ndarray, " unread"]


def _usual(distances: Float[np.ndarray, " steps"]) -> float:
    values, counts = np.unique(distances[np.abs(distances) > 0], return_counts=True)
    return float(abs(values[counts.argmax()])) if len(values) else 0.0


def _clock_changes(clock: Float[np.ndarray, " odd"], shift: Float[np.ndarray, " odd"]) -> Bool[np.ndarray, " odd"]:
    """Which jumps, each to that time and by that much more than a step, are summer time's. They go in turn."""
    week, into = np.divmod(clock - FIRST_SUNDAY - CHANGE_NIGHT[0], WEEK)
    month = clock.astype(np.int64).astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    may_be = (into <= CHANGE_NIGHT[1] - CHANGE_NIGHT[0]) & np.isin(month, CHANGE_MONTHS)
    found = np.zeros(len(clock), bool)
    last = 0.0
    for each in np.unique(week[may_be]):
        night = may_be & (week == each)
        total = shift[night].sum()
        is_one_change = night.sum() == 1 or (shift[night] < 0).all()  # sorted stamps repeat one by one
        if abs(total) == HOUR and total != last and is_one_change:
            found |= night
            last = total
    return found


def _spacing(stamps: Texts, is_day_first: bool) -> Spacing:
    clock, offset = seconds_of(stamps, is_day_first)
    distances = np.diff(clock - offset, prepend=np.nan)
    if not (np.abs(clock) > 2 * DAY).any():  # times of day, which begin again
        distances %= DAY
    step = _usual(distances)
    odd = np.flatnonzero(np.abs(distances - step) > 0)
    if step > HOUR:
        odd = odd[clock[odd] - clock[odd - 1] != step]
    if not offset.any():
        odd = odd[~_clock_changes(clock[odd], distances[odd] - step)]
    return Spacing(step, distances, odd, np.flatnonzero(np.isnan(clock)))


def _best_spacing(stamps: Texts) -> Spacing:
    """Day first or month first, whichever puts the stamps in the better order."""
    found = _spacing(stamps, True)
    if not (len(found.wrong) or len(found.unread) or found.step > DAY):
        return found
    return min(found, _spacing(stamps, False), key=lambda each: (len(each.wrong) + len(each.unread), each.step))


def _count_spacing(texts: Texts) -> Spacing:
    """Numbers may begin again, as the hours of a day do, if always after the same one."""
    distinct, code = np.unique(texts, return_inverse=True)
    numbers = np.array([_count(each) for each in distinct])[code]
    distances = np.diff(numbers, prepend=np.nan)
    step = _usual(distances)
    odd = np.flatnonzero(np.abs(distances - step) > step / 4)
    begins_again = (numbers[odd] == np.nanmin(numbers)) & (numbers[odd - 1] == np.nanmax(numbers))
    return Spacing(step, distances, odd[~begins_again], np.flatnonzero(np.isnan(numbers)))


def _count(text: bytes) -> float:
    try:
        return float(text.replace(b",", b"."))
    except ValueError:
        return np.nan


def _order_errors(table: StepTable, header: str, texts: Texts, spacing: Spacing, noun: str) -> list[Message]:
    column = f'column "{header}"' if header else f"the {noun}"
    errors = []
    for step in spacing.unread[:MAX_ERRORS]:
        shown = f'"{texts[step].decode():.40}"' if texts[step] else "empty"
        hint = f"give a {noun} like the others, or take the row out if it is no step"
        errors.append(Message(f"{column} is {shown}", hint, table.row_of(step)))
    for step in spacing.wrong[:MAX_ERRORS]:
        what = f'{column} goes from "{texts[step - 1].decode()}" to "{texts[step].decode()}"'
        steps = spacing.distances[step] / spacing.step
        if steps < 0:
            said = Message(f"{what}, which is earlier", "put the rows in order")
        elif steps == 0:
            said = Message(f"{what} again", "keep one row for each step")
        elif abs(steps - round(steps)) < 0.01:
            missing = "1 step is" if round(steps) == 2 else f"{round(steps) - 1:,} steps are"
            said = Message(f"{what}, so {missing} missing", "add a row for each")
        else:
            said = Message(f"{what}, which is not the usual step", "give steps of one length")
        errors.append(Message(said.what, said.hint, table.row_of(step)))
    if more := len(spacing.unread[MAX_ERRORS:]) + len(spacing.wrong[MAX_ERRORS:]):
        hint = "correct them too; if the rows are right as they are, take that column out"
        errors.append(Message(f"{column} is out of step in {more:,} more rows", hint, table.place))
    return errors


def _as_clock(hours: Texts) -> Texts | None:
    """Whole hours of the day as times."""
    is_whole = np.char.isdigit(hours).all() and hours.astype(float).max() <= 24
    return np.char.add(hours, b":00") if is_whole else None


def _stamps(table: StepTable, labels: dict[int, Texts]) -> tuple[str, Texts] | None:
    """The column of stamps with its header. A date and a time in two columns are put together."""
    stamped = [at for at, texts in labels.items() if any(is_stamp(each.decode()) for each in texts[:3])]
    stamped = [at for at in stamped if squeeze(table.headers[at]) not in COUNTS or not labels[at][0].isdigit()]
    if not stamped:
        return None
    timed = [at for at in stamped if any(b":" in each for each in labels[at][:3])]
    clocks = [starts_of(labels[at]) for at in timed if labels[at][0].find(b":") in (1, 2)]
    hours = [_as_clock(labels[at]) for at in labels if squeeze(table.headers[at]) in HOURS and at not in stamped]
    clocks += [each for each in hours if each is not None]
    for at in stamped:
        dates = np.char.replace(labels[at], b" 00:00:00", b"") if clocks else labels[at]  # as a workbook has dates
        if clocks and np.char.find(dates, b":").max() < 0:
            return "", np.char.add(np.char.add(dates, b" "), clocks[0])
    at = (timed or stamped)[0]
    return table.headers[at], labels[at]


def stamps_and_minutes(table: StepTable, labels: dict[int, Texts], reading: Reading) -> tuple[Texts | None, float]:
    """The stamps, if it has any, and the length of a step by them, or 0. What is out of step is an error."""
    if stamped := _stamps(table, labels):
        header, stamps = stamped
        spacing = _best_spacing(stamps)
        are_days = np.char.find(stamps, b":").max() < 0 and np.mean(spacing.distances == 0) > 0.4
        if are_days:
            return stamps, 0.0
        reading.errors += _order_errors(table, header, stamps, spacing, "time stamp")
        return stamps, spacing.step / 60
    for at, texts in labels.items():
        header = table.headers[at]
        if np.isnan(_count(texts[0])):
            hint = "write them as 2024-01-31 23:45"
            what = f'"{texts[0].decode():.40}" is not known as a time stamp, so missing steps cannot be seen'
            reading.warnings.append(Message(what, hint, table.row_of(0)))
            return texts, 0.0
        if len(labels) == 1 or not header or squeeze(header) in COUNTS:
            reading.errors += _order_errors(table, header, texts, _count_spacing(texts), "step number")
    return None, 0.0


def step_minutes(place: str, steps: int, stamped: float, reading: Reading) -> float:
    """By the key, else by the stamps, else by a number of rows that makes a year."""
    given = reading.profiles.step_minutes if reading.profiles else None
    if given and stamped and not np.isclose(given, stamped, rtol=1e-3):
        what = f"its time stamps are {stamped:g} minutes apart, and {KEY} is {given:g}"
        reading.errors.append(Message(what, "leave the key out, or correct the stamps", place, KEY))
    if stamped > DAY / 60:
        what = f"its time stamps are {stamped / 60 / 24:g} days apart"
        reading.errors.append(Message(what, "give steps of a day or less", place))
    of_a_year = [60 / each for each in STEPS_IN_AN_HOUR if steps / each in YEAR_HOURS]
    if not (given or stamped or of_a_year):
        what = f"it has no time stamps, and its {steps:,} rows do not make a year, so the length of a step is not known"
        if steps == 1:
            what = "it has one row, so the length of a step is not known"
        reading.errors.append(Message(what, f"give it, as in {KEY}=60", place, KEY))
    return stamped or given or next(iter(of_a_year), 60.0)
