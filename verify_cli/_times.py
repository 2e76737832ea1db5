"""Reads the dates and times that people type after --from and --to.

General date parsers fill gaps by guessing. Here a guess would silently search the wrong period,
so every spelling has exactly one reading or is refused.
"""

import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from timemark._shared import InputError

_MAX_LENGTH = 100
_EXAMPLES = "write it like 2026-03-04, 4 March 2026 or 2026-03-04T10:41+01:00"

# Not from `calendar`, whose names follow the locale.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_ZONE_HOURS = (
    {"z": 0, "ut": 0, "utc": 0, "gmt": 0}
    | {"wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "msk": 3}
    | {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
    | {"hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
)
_AMBIGUOUS_ZONES = {
    "ast": "Atlantic (-04:00) or Arabia (+03:00)",
    "bst": "British Summer (+01:00) or Bangladesh (+06:00)",
    "cst": "US Central (-06:00) or China (+08:00)",
    "gst": "Gulf (+04:00) or South Georgia (-02:00)",
    "ist": "India (+05:30), Israel (+02:00) or Irish (+01:00)",
    "ct": "standard (-06:00) or daylight (-05:00)",
    "et": "standard (-05:00) or daylight (-04:00)",
    "mt": "standard (-07:00) or daylight (-06:00)",
    "pt": "standard (-08:00) or daylight (-07:00)",
}

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_OFFSET = r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
_ZONE_NAME = rf"[a-z]+/[a-z_/+-]+\d*|{'|'.join([*_ZONE_HOURS, *_AMBIGUOUS_ZONES])}"
_ZONE_AFTER_CLOCK = re.compile(rf" ?(?:{_OFFSET}(?: \([a-z ]+\))?|\(?(?P<name>{_ZONE_NAME})\b\)?)")
# With no clock, an offset must stand apart and look like one: "4 March -26" holds no zone.
_ZONE_AFTER_DATE = re.compile(
    rf"(?:(?= ?(?:utc|gmt|\+|-\d\d:\d\d))| (?=-\d{{4}}$)){_OFFSET}$"
    rf"|(?<=[\d ])\(?(?P<name>{_ZONE_NAME})\)?$"
)
_CLOCK = re.compile(
    r"(?:(?<=\d)t|\bat |(?<![\d:+]))(?P<hour>\d\d?)"
    r"(?:(?:[:h]|\.(?=\d\d ?[ap]\.?m))(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?![\d:])"
)
_COMPACT_CLOCK = re.compile(
    r"(?<=\d)t(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r"(?![\d:])"
)


def parse_time(text: str, *, end: bool) -> datetime:
    """Return the start of the period that `text` names, or its exclusive end, in UTC.

    The period is as long as the smallest unit given: a month, a day, a minute or a second.
    """
    if len(text) > _MAX_LENGTH:
        raise InputError(f"{text[:20]!r}... is too long for a date: {_EXAMPLES}")
    spelling = " ".join(unicodedata.normalize("NFKC", text).translate(_DASHES).lower().split())
    try:
        return _parse(spelling, end)
    except InputError as error:
        raise InputError(f"{text!r} {error}") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{text!r} is no real date or time ({error}): {_EXAMPLES}") from None


def _parse(spelling: str, end: bool) -> datetime:
    spelling = re.sub(r"\b(?:12 )?noon\b", "12:00", spelling)
    if day_zone := _ZONE_AFTER_DATE.search(spelling):
        clock = _find_clock(spelling[: day_zone.start()])
    else:
        clock = _find_clock(spelling)

    if clock is None:
        first, days = _read_days(spelling[: day_zone.start()] if day_zone else spelling)
        midnight = datetime.combine(first + timedelta(days=days if end else 0), time())
        return midnight.replace(tzinfo=_read_zone(day_zone)).astimezone(UTC)

    before, after = spelling[: clock.start()], spelling[clock.end() :]
    zone = _ZONE_AFTER_CLOCK.match(after)
    if zone:
        after = after[zone.end() :]
    elif zone := _ZONE_AFTER_DATE.search(after):
        after = after[: zone.start()]
    day, days = _read_days(f"{before} {after}")
    if days != 1:
        raise InputError(f"has a time but no day: {_EXAMPLES}")
    since_midnight, precision = _read_clock(clock)
    moment = _to_utc(datetime.combine(day, time()) + since_midnight, _read_zone(zone))
    return moment + precision if end else moment


def _find_clock(spelling: str) -> re.Match[str] | None:
    return _COMPACT_CLOCK.search(spelling) or _CLOCK.search(spelling)


def _read_clock(clock: re.Match[str]) -> tuple[timedelta, timedelta]:
    """Return the time since midnight, and the length of the last unit given."""
    hour, minute, second = (int(clock[unit] or 0) for unit in ("hour", "minute", "second"))
    fraction = (clock["fraction"] or "")[:6]
    microsecond = int(fraction.ljust(6, "0"))
    if half := clock.groupdict().get("half"):
        if not 1 <= hour <= 12:
            raise ValueError("with am or pm, the hour must be in 1..12")
        hour = hour % 12 + (12 if half == "p" else 0)
    if (hour, minute, second, microsecond) == (24, 0, 0, 0):
        return timedelta(days=1), timedelta()
    since_midnight = datetime.combine(date.min, time(hour, minute, second, microsecond))
    if fraction:
        precision = timedelta(microseconds=10 ** (6 - len(fraction)))
    else:
        precision = timedelta(seconds=1 if clock["second"] else 60)
    return since_midnight - datetime.combine(date.min, time()), precision


def _read_zone(zone: re.Match[str] | None) -> tzinfo:
    if zone is None:
        return UTC
    name = zone["name"]
    if name is None:
        hours, minutes = int(zone["hours"]), int(zone["minutes"] or 0)
        if hours > 14 or minutes > 59:
            raise ValueError("no zone has this offset")
        offset = timedelta(hours=hours, minutes=minutes)
        return timezone(offset if zone["sign"] == "+" else -offset)
    if name in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name]))
    cure = "give an offset such as +01:00, or a zone such as Europe/Paris"
    if name in _AMBIGUOUS_ZONES:
        raise InputError(f"is ambiguous: {name.upper()} is {_AMBIGUOUS_ZONES[name]} time; {cure}")
    for key in available_timezones():
        if key.lower() == name:
            return ZoneInfo(key)
    raise InputError(f"has an unknown time zone: {cure}")


def _to_utc(wall_clock: datetime, zone: tzinfo) -> datetime:
    earlier, later = (wall_clock.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if earlier.utcoffset() != later.utcoffset():
        raise InputError(
            f"is skipped or repeated when the clocks change: "
            f"write {earlier.isoformat()} or {later.isoformat()}"
        )
    return earlier.astimezone(UTC)


def _read_days(spelling: str) -> tuple[date, int]:
    """Return the first day named, and the number of days."""
    spelling = spelling.strip()
    if re.fullmatch(r"\d{8}|\d{4}-?w\d\d-?\d", spelling):
        return date.fromisoformat(spelling.upper()), 1
    spelling = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|the|on)\b|[年月日]", " ", spelling)
    numbers: list[str] = []
    months: list[int] = []
    weekdays: list[int] = []
    for word in re.findall(r"[0-9]+|[a-z]+|[^ ,./-]", spelling):
        if word.isascii() and word.isdigit():
            numbers.append(word)
        elif month := _position(word, _MONTHS):
            months.append(month)
        elif weekday := _position(word, _WEEKDAYS):
            weekdays.append(weekday)
        else:
            raise InputError(f"is not understood at {word!r}: {_EXAMPLES}")
    first, days = _arrange(numbers, months)
    if weekdays and (days != 1 or weekdays != [first.isoweekday()]):
        actual = _WEEKDAYS[first.weekday()].title()
        raise InputError(f"names the wrong weekday: {_spell(first)} is a {actual}")
    return first, days


def _position(word: str, names: tuple[str, ...]) -> int | None:
    matches = (place for place, name in enumerate(names, 1) if name.startswith(word))
    return next(matches, None) if len(word) >= 3 else None


def _arrange(numbers: list[str], months: list[int]) -> tuple[date, int]:
    years = [number for number in numbers if len(number) == 4]
    small = [int(number) for number in numbers if len(number) <= 2]
    parts = len(small) + len(months)
    if len(years) + len(small) != len(numbers) or len(years) > 1 or len(months) > 1:
        raise InputError(f"is not a date: {_EXAMPLES}")
    if not years and 1 <= parts <= 3:
        raise InputError(f"needs a year of four digits: {_EXAMPLES}")
    if years and parts == 0:
        raise InputError(f"needs a month: {_EXAMPLES}")
    if not years or parts > 2:
        raise InputError(f"is not a date: {_EXAMPLES}")

    year = int(years[0])
    if parts == 1:
        first = date(year, (months or small)[0], 1)
        return first, ((first + timedelta(days=31)).replace(day=1) - first).days
    if months:
        return date(year, months[0], small[0]), 1
    one, other = small
    if numbers[0] == years[0]:
        return date(year, one, other), 1
    if numbers[-1] != years[0]:
        raise InputError(f"is not a date: {_EXAMPLES}")
    if one != other and max(small) <= 12:
        day_first, month_first = date(year, other, one), date(year, one, other)
        raise InputError(
            f"is ambiguous: it could be {_spell(day_first)} or {_spell(month_first)}; "
            f"write {day_first} or {month_first}"
        )
    return date(year, min(small), max(small)), 1


def _spell(day: date) -> str:
    return f"{day.day} {_MONTHS[day.month - 1].title()} {day.year}"
