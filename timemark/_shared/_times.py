"""Times as they are written in statements and JSON."""

from datetime import UTC, datetime

EARLY_SECONDS = 2
"""How long before its window a key can be leased."""


def format_time(moment: datetime | float) -> str:
    if not isinstance(moment, datetime):
        moment = datetime.fromtimestamp(moment, UTC)
    return moment.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


def optional_text(moment: datetime | None) -> str | None:
    return None if moment is None else format_time(moment)


def optional_time(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)
