"""Recognise and parse the spellings of dates and of times of day."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

from gridbalance_env.support.errors import GridBalanceError

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_STARTS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mae",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott",
    "nov",
    "dec dez dic",
)
_MONTHS = {start: n for n, starts in enumerate(_MONTH_STARTS, 1) for start in starts.split()}
_NAME = r"[^\W\d_]{3,10}"
_GAP = r"[-/., ]{0,2}"
# A date at the start of a cell, after any weekday, and whatever follows it.
_STAMP = re.compile(
    rf"""^'?(?:[^\W\d_]{{2,10}}\.?,?\s+)??(
        \d{{4}}[-/.]\d\d?[-/.]\d\d?
      | \d\d?[-/.]\s?\d\d?[-/.]\s?(?:\d{{4}}|\d\d)(?!\d)
      | \d{{4}}[-/ ]{_NAME}[-/ ]\d\d?
      | \d\d?(?:st|nd|rd|th)?{_GAP}{_NAME}{_GAP}(?:\d{{4}}|\d\d)(?![\d:])
      | {_NAME}{_GAP}\d\d?(?:st|nd|rd|th)?[-/, ]{{1,2}}(?:\d{{4}}|\d\d)(?![\d:])
      | (?:19|20)\d\d[01]\d[0-3]\d(?=$|[T _]|\d\d$|\d{{4}}$|\d{{6}}$)
    )(?:[T,_.:\s]|at\s)*(.*)$""",
    re.VERBOSE,
)
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_EAST_ASIAN_CLOCK = re.compile(
    r"(?<!\d)(\d\d?) ?[時时点點시](?![間间간])台? ?(?:(\d\d?) ?[分분])?( ?[~\u301c\uff5e] ?)?"
)
_CLOCK = re.compile(
    r"(?:he?\s*|hour\s*)?(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,]\d+)?)?)?\s*(?:([ap])\.?\s?m\b\.?)?"
    r"\s*(?:uhr|h\b|[x*ab]$)?\s*(.*)",
    re.IGNORECASE,
)
_INNER_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[APap][Mm])?,? ")
_OFFSET = re.compile(r"\(?(?:utc|gmt)?\s*([+-])(\d\d?):?(\d\d)?\)?", re.IGNORECASE)
_INTERVAL = re.compile(r"(?:[-/\u2013\u2014]|to\s|bis\s)\s*\w.*", re.IGNORECASE)
ZONE = re.compile(r"(?<![A-Za-z])(UTC|GMT|[A-Z]{1,2}[ESD]T|[ECMP]P?T)(?![A-Za-z])")
_UTC = re.compile(r"\(?(z|utc|gmt)\)?", re.IGNORECASE)


class UnclearOrderError(GridBalanceError):
    """The dates read as well with the day first as with the month first."""


def plain_clock(text: str) -> str:
    """A text with its East Asian times of day, such as 7時 or 7时30分, written as 7:00 and 7:30."""

    def written(time: re.Match[str]) -> str:
        return f"{int(time[1])}:{int(time[2] or 0):02}{'-' if time[3] else ''}"

    return _EAST_ASIAN_CLOCK.sub(written, text)


def split_stamp(text: str) -> tuple[str, str] | None:
    """A cell's date and whatever else it holds; None if it has no date."""
    if not text.isascii():
        text = _EAST_ASIAN.sub(r"\1-\2-\3 ", unicodedata.normalize("NFKC", text))
    match = _STAMP.match(text)
    if not match and (clock := _INNER_CLOCK.search(text)):  # the time comes before the year
        match = _STAMP.match(f"{text[: clock.start()]}{text[clock.end() :]} {clock[0]}".strip())
    return (match[1], match[2].strip()) if match else None


def date_of(text: str, order: str) -> datetime.date | None:
    """The date that a text spells in one of `ORDERS`, if any."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    numbers = re.findall(r"\d+", plain)
    name = re.search(r"(?!st|nd|rd|th)[a-z]{3,}", plain)
    if name:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_MONTHS.get(name[0][:4]) or _MONTHS.get(name[0][:3], 0))
    elif len(numbers) == 1:
        year = text[:4]
        month = text[4:6]
        day = text[6:]
    elif len(numbers) == 3:
        fields = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year = fields["y"]
        month = fields["m"]
        day = fields["d"]
    else:
        return None
    century = 0
    if len(year) != 4:
        century = 2000 if int(year) < 70 else 1900
    try:
        found = datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return found if len(day) <= 2 and len(year) > 1 and 1900 <= found.year < 2200 else None


def parse_dates(texts: Sequence[str], order: str | None, place: str) -> list[datetime.date | None]:
    """Read distinct dates in the one order that fits best; those that do not fit give None."""
    readings = {
        each: [date_of(text, each) for text in texts] for each in ([order] if order else ORDERS)
    }
    fewest = min(dates.count(None) for dates in readings.values())
    readings = {each: dates for each, dates in readings.items() if dates.count(None) == fewest}
    if "ymd" in readings and len(readings) > 1 and not fewest:
        # Two-digit years: read the wrong way round, consecutive days become consecutive years.
        span = {each: max(dates) - min(dates) for each, dates in readings.items()}  # type: ignore[type-var,operator]
        readings = {
            k: v for k, v in readings.items() if span[k].days <= 366 + min(span.values()).days
        }
    first, *others = readings.values()
    if not fewest and (rivals := [dates for dates in others if dates != first]):
        at = next(
            n for n, pair in enumerate(zip(first, rivals[0], strict=True)) if len(set(pair)) > 1
        )
        options = " or ".join(
            f"`date_order='{each}'` ({dates[at]})" for each, dates in readings.items()
        )
        raise UnclearOrderError(
            f"{place}: it is unclear whether the day or the month comes first in '{texts[at]}'. "
            f"Say which with {options}."
        )
    return first


def order_shown_by(texts: Sequence[str]) -> str | None:
    """The one order in which these dates read, if they settle that."""
    possible = [order for order in ORDERS[:2] if all(date_of(text, order) for text in texts)]
    return possible[0] if len(possible) == 1 else None


def parse_clock(text: str) -> tuple[float, float, bool] | None:
    """Minutes since midnight, the offset from UTC (or NaN), and whether this opens an interval."""
    match = _CLOCK.fullmatch(text or "0")
    if not match:
        return None
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "p") if hour <= 12 else 99
    minutes = 60 * hour + minute + second / 60
    rest = match[5].strip()
    offset = float("nan")
    if minute > 59 or minutes > 25 * 60:
        return None
    zone = _OFFSET.match(rest)
    # "00:00-01:00" is an interval; "00:00:00-01:00" is an offset.
    if (
        zone
        and (match[3] or not rest.startswith("-"))
        and rest[zone.end() :][:1] not in tuple(":.-0123456789")
    ):
        offset = (1 if zone[1] == "+" else -1) * (60 * int(zone[2]) + int(zone[3] or 0))
        rest = rest[zone.end() :].strip()
    elif utc := _UTC.match(rest):
        offset = 0.0
        rest = rest[utc.end() :].strip()
    interval = bool(_INTERVAL.search(rest)) and any(map(str.isdigit, rest))
    if rest and not interval and not ZONE.search(rest):
        return None
    return minutes, offset, interval
