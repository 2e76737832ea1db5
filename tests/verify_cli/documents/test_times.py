from datetime import UTC, datetime, timedelta, timezone
from email.utils import format_datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from timemark import InputError
from verify_cli._times import parse_time


def period(text):
    start = parse_time(text, end=False)
    assert start.tzinfo is UTC
    return start, parse_time(text, end=True) - start


def utc(*fields):
    return datetime(*fields, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-04", "2026/3/4", "2026.03.04", "20260304", "2026-W10-3", "2026年3月4日"),
        *("4 March 2026", "March 4, 2026", "4th Mar 2026", "Mar. 4th, 2026", "04-MAR-2026"),
        *("the 4th of March, 2026", "Wednesday, 4 March 2026", "4Mar2026", "4. March 2026"),
        *(
            " 2026–03–04\n",
            "4\xa0March\xa02026",
            "２０２６-０３-０４",
            "2026-03-04Z",
            "2026-Mar-04",
        ),
        "4 March 2026 UTC",
    ],
)
def test_a_date_alone_is_that_whole_day(text):
    assert period(text) == (utc(2026, 3, 4), timedelta(days=1))


@pytest.mark.parametrize("text", ["25/03/2026", "03/25/2026", "25.3.2026", "3-25-2026"])
def test_numbers_with_one_reading(text):
    assert period(text)[0] == utc(2026, 3, 25)


@pytest.mark.parametrize(
    ("text", "start", "days"),
    [
        ("2026-03", utc(2026, 3, 1), 31),
        ("February 2028", utc(2028, 2, 1), 29),
        ("12/2026", utc(2026, 12, 1), 31),
        ("Sept 2026", utc(2026, 9, 1), 30),
        ("03/03/2026", utc(2026, 3, 3), 1),
        ("2026-03-04+02:00", utc(2026, 3, 3, 22), 1),
        ("2026-03-04 -05:00", utc(2026, 3, 4, 5), 1),
        ("2026-03-04 -0500", utc(2026, 3, 4, 5), 1),
        ("4 March 2026 CET", utc(2026, 3, 3, 23), 1),
        ("29 March 2026 Europe/Paris", utc(2026, 3, 28, 23), 23 / 24),
    ],
)
def test_months_and_days_in_a_zone(text, start, days):
    assert period(text) == (start, timedelta(days=days))


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-04T22:41", "2026-03-04 22:41Z", "2026-03-04T23:41+01:00", "20260304T2241Z"),
        *("2026-03-04T17:41-05:00", "2026-03-04T17:41-05", "2026-03-05 04:11 +0530"),
        *("March 4, 2026 10:41 pm", "March 4, 2026 at 10:41\u202fP.M.", "4 March 2026, 10.41pm"),
        *("22:41 on 4 March 2026", "4 March 2026 23:41 CET", "4 March 2026 23:41 UTC+1"),
        *("4 March 2026 5:41 pm America/New_York", "23:41 4 March 2026 CET", "4 Mar 2026 22h41"),
        *("2026-03-04T17:41−05:00", "4 March 2026 22:41 (UTC)", "22:41 2026-03-04"),
    ],
)
def test_a_time_to_the_minute_is_that_minute(text):
    assert period(text) == (utc(2026, 3, 4, 22, 41), timedelta(minutes=1))


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-04T22:41:07Z", "Wed, 04 Mar 2026 23:41:07 +0100 (CET)", "20260304T224107Z"),
        *("Wed, 04 Mar 2026 22:41:07 GMT", "Wed Mar  4 22:41:07 UTC 2026"),
        *("Wed Mar 4 17:41:07 2026 -0500", "04/Mar/2026 14:41:07 -0800"),
        "Wed Mar 04 2026 23:41:07 GMT+0100 (Central European Standard Time)",
    ],
)
def test_a_time_to_the_second_is_that_second(text):
    assert period(text) == (utc(2026, 3, 4, 22, 41, 7), timedelta(seconds=1))


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("4 March 2026 12 am", utc(2026, 3, 4)),
        ("4 March 2026 12:30pm", utc(2026, 3, 4, 12, 30)),
        ("4 March 2026 at noon", utc(2026, 3, 4, 12)),
        ("2026-03-04T24:00", utc(2026, 3, 5)),
        ("2026-03-04T10:41:07.250Z", utc(2026, 3, 4, 10, 41, 7, 250_000)),
        ("2026-03-04T10:41:07.123456789Z", utc(2026, 3, 4, 10, 41, 7, 123_456)),
    ],
)
def test_edges_of_the_clock(text, start):
    assert period(text)[0] == start


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2026", "3 April 2026 or 4 March 2026; write 2026-04-03 or 2026-03-04"),
        ("03.04.2026 10:41", "3 April 2026 or 4 March 2026"),
        ("4 March 2026 10:41 IST", "India .* Israel"),
        ("4 March 2026 CST", "US Central .* China"),
        ("25 October 2026 02:30 Europe/Paris", r"\+02:00 or .*\+01:00"),
        ("29 March 2026 02:30 Europe/Paris", "clocks change"),
        ("4 March 2026 10:41 Mars/Olympus", "unknown time zone"),
        ("4 March 2026 10:41 XYZ", "not understood at 'xyz'"),
        ("4 March", "needs a year"),
        ("4 March 26", "needs a year"),
        ("25/03/26", "needs a year"),
        ("2026", "needs a month"),
        ("March 2026 10:41", "no day"),
        ("Monday 4 March 2026", "is a Wednesday"),
        ("30 February 2026", "no real date"),
        ("2026-25-03", "no real date"),
        ("4 March 2026 13:00 pm", "no real date"),
        ("2026-03-04T10:41+25:00", "offset"),
        ("9999-12-31T23:59-12:00", "no real date"),
        ("yesterday", "not understood"),
        ("10:41", "not a date"),
        ("", "not a date"),
        ("1" * 5000, "too long"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(text, end=False)


@given(st.integers(0, 2**32), st.integers(-48, 56))
def test_reads_what_the_standard_library_writes(seconds, quarter_hours):
    moment = datetime.fromtimestamp(seconds, timezone(timedelta(minutes=15 * quarter_hours)))
    for text in (
        moment.isoformat(),
        str(moment),
        format_datetime(moment),
        f"{moment:%B %d, %Y %I:%M:%S %p %z}",
        f"{moment:%Y%m%dT%H%M%S%z}",
    ):
        assert parse_time(text, end=False) == moment


_PIECES = st.sampled_from(
    [*"0123456789-/:., TZ+٣²", "2026", "0001", "9999", "March", "pm", "UTC", "W", "24:00", "Etc/"]
)


@given(st.lists(_PIECES, max_size=16).map("".join) | st.text(max_size=30), st.booleans())
def test_any_text_is_a_time_or_is_refused(text, end):
    try:
        moment = parse_time(text, end=end)
    except InputError:
        return
    assert moment.tzinfo is UTC
