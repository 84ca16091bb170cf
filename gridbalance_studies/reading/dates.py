"""Recognise and parse the spellings of dates and of times of day."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

import pandas as pd

from gridbalance_studies.reading.log import UnclearError

_FORMATS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_FORMATS_IN_ANY_ORDER = (
    "%Y %m %d",
    "%Y%m%d",
    "%Y (%m) %d",
    *(
        f"{day_and_month} {year}"
        for day_and_month in ("%d (%m)", "(%m) %d")
        for year in ("%Y", "%y")
    ),
)
ORDERS = tuple(_FORMATS)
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


def _in_figures(text: str) -> str:
    """A date's parts with spaces between them, and any month's name as its number in brackets."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    parts = re.findall(r"\d+|(?!st|nd|rd|th)[a-z]{3,}", plain)
    months = (_MONTHS.get(part[:4]) or _MONTHS.get(part[:3]) for part in parts)
    return " ".join(
        f"({month})" if month else part for part, month in zip(parts, months, strict=True)
    )


def dates_of(texts: Sequence[str], order: str) -> list[datetime.date | None]:
    """The date that each text spells in one of `ORDERS`, if any."""
    figures = pd.Series([*map(_in_figures, texts)], dtype=object)
    found = pd.Series(pd.NaT, figures.index, "datetime64[s]")
    for layout in (*_FORMATS_IN_ANY_ORDER, *_FORMATS[order]):
        if found.isna().any():
            read = pd.to_datetime(figures[found.isna()], format=layout, errors="coerce")
            found = found.fillna(read.where(read.dt.year.between(1900, 2199)))
    return [None if pd.isna(each) else each.date() for each in found]


def parse_dates(texts: Sequence[str], order: str | None, place: str) -> list[datetime.date | None]:
    """Read distinct dates in the one order that fits best; those that do not fit give None."""
    readings = {each: dates_of(texts, each) for each in ([order] if order else ORDERS)}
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
        raise UnclearError(
            f"{place}: it is unclear whether the day or the month comes first in '{texts[at]}'. "
            f"Say which with {options}.",
            min(readings, key=lambda each: max(readings[each]) - min(readings[each])),  # type: ignore[type-var,operator]
        )
    return first


def order_shown_by(texts: Sequence[str]) -> str | None:
    """The one order in which these dates read, if they settle that."""
    possible = [order for order in ORDERS[:2] if all(dates_of(texts, order))]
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
