"""Dates and timestamps as the counts that the native module uses."""

from datetime import date, datetime, time, timedelta, timezone

_EPOCH = datetime(1970, 1, 1)


def from_days(days: int) -> date:
    return _EPOCH.date() + timedelta(days=days)


def from_micros(micros: int) -> datetime:
    return _EPOCH + timedelta(microseconds=micros)


def to_micros(value: object) -> int | None:
    """Microseconds since 1970, in UTC if `value` has a zone; None if it is no date or time."""
    if not isinstance(value, date):
        return None
    instant = value if isinstance(value, datetime) else datetime.combine(value, time())
    if instant.tzinfo:
        instant = instant.astimezone(timezone.utc).replace(tzinfo=None)
    return (instant - _EPOCH) // timedelta(microseconds=1)
