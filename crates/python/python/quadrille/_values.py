"""Dates, times, decimals, UUIDs and RDF terms, to and from what the native module uses."""

import importlib
import sys
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any
from uuid import UUID

_EPOCH = datetime(1970, 1, 1)
_INFINITE_DAYS = 2**31 - 1
_INFINITE_MICROS = 2**63 - 1
_NANOS_PER_DAY = 86_400 * 10**9
_MAX_DIGITS = 38
_XSD = "http://www.w3.org/2001/XMLSchema#"
_TOO_FAR = "Python's dates end at the years 1 and 9999; read this answer through Arrow"


class Interval(timedelta):
    """An interval that has months. As a `timedelta` each of them counts as 30 days, as it does in a
    query's comparisons. `parts` has its months, days and nanoseconds apart."""

    parts: tuple[int, int, int]

    def __new__(cls, months: int, days: int = 0, nanos: int = 0) -> "Interval":
        interval = super().__new__(cls, days=30 * months + days, microseconds=nanos // 1000)
        interval.parts = (months, days, nanos)
        return interval

    def __reduce__(self) -> tuple[type["Interval"], tuple[int, int, int]]:
        return Interval, self.parts

    def __repr__(self) -> str:
        return "Interval(months={}, days={}, nanos={})".format(*self.parts)


def from_days(days: int) -> date:
    """The date. An infinite one is Python's first or last."""
    if abs(days) == _INFINITE_DAYS:
        return date.max if days > 0 else date.min
    try:
        return _EPOCH.date() + timedelta(days=days)
    except OverflowError:
        raise OverflowError(_TOO_FAR) from None


def from_micros(micros: int, is_utc: bool) -> datetime:
    """The timestamp. An infinite one is Python's first or last."""
    zone = timezone.utc if is_utc else None
    if abs(micros) == _INFINITE_MICROS:
        return (datetime.max if micros > 0 else datetime.min).replace(tzinfo=zone)
    try:
        return _EPOCH.replace(tzinfo=zone) + timedelta(microseconds=micros)
    except OverflowError:
        raise OverflowError(_TOO_FAR) from None


def _pandas_for_nanoseconds() -> Any:
    try:
        return importlib.import_module("pandas")
    except ImportError:
        message = "datetime cannot hold nanoseconds; install pandas, or read through Arrow"
        raise ValueError(message) from None


def from_nanos(nanos: int, is_utc: bool) -> datetime:
    """The timestamp, as pandas' subclass of `datetime` if it is finer than a microsecond."""
    if nanos % 1000 == 0:
        return from_micros(nanos // 1000, is_utc)
    instant: datetime = _pandas_for_nanoseconds().Timestamp(nanos, tz="UTC" if is_utc else None)
    return instant


def from_time(nanos: int) -> time:
    """The time of day."""
    if nanos % 1000 or nanos == _NANOS_PER_DAY:
        raise ValueError("a Python time cannot hold nanoseconds or 24:00; cast it to text")
    return (_EPOCH + timedelta(microseconds=nanos // 1000)).time()


def from_interval(months: int, days: int, nanos: int) -> timedelta:
    """The `timedelta`, or that subclass of it which can hold the interval."""
    if months:
        return Interval(months, days, nanos)
    if nanos % 1000 == 0:
        return timedelta(days=days, microseconds=nanos // 1000)
    duration: timedelta = _pandas_for_nanoseconds().Timedelta(days * _NANOS_PER_DAY + nanos)
    return duration


def _is_missing(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NaT or value is pandas.NA)


def is_date(value: object) -> bool:
    """Whether it is a day, without a time."""
    return isinstance(value, date) and not isinstance(value, datetime)


def is_uuid(value: object) -> bool:
    """Whether it is a UUID, which the native module gets as text."""
    return isinstance(value, UUID)


def has_zone(value: object) -> bool:
    """Whether it is an instant that knows its time zone."""
    return getattr(value, "tzinfo", None) is not None


def to_nanos(value: Any) -> int | None:
    """Nanoseconds since 1970, in UTC if `value` has a zone; None if it is no date or time."""
    if getattr(value, "dtype", None) == "datetime64[ns]" and value == value:
        return int(value.item())
    if not isinstance(value, date) or _is_missing(value):
        return None
    instant = value if isinstance(value, datetime) else datetime.combine(value, time())
    if instant.tzinfo:
        instant = instant.astimezone(timezone.utc).replace(tzinfo=None)
    # A pandas Timestamp would overflow in its own arithmetic, and has the rest apart.
    plain = datetime.combine(instant.date(), instant.time())
    return (plain - _EPOCH) // timedelta(microseconds=1) * 1000 + getattr(instant, "nanosecond", 0)


def to_time(value: object) -> int | None:
    """Nanoseconds since midnight; None if `value` is no time of day."""
    if not isinstance(value, time):
        return None
    if value.tzinfo:
        raise TypeError("a time of day cannot have a zone")
    return to_nanos(datetime.combine(_EPOCH, value))


def to_interval(value: Any) -> tuple[int, int, int] | None:
    """Months, days and nanoseconds; None if `value` is no length of time."""
    if isinstance(value, Interval):
        return value.parts
    if getattr(value, "dtype", None) == "timedelta64[ns]" and value == value:
        nanos = int(value.item())
    elif isinstance(value, timedelta):
        nanos = ((value.days * 86_400 + value.seconds) * 10**6 + value.microseconds) * 1000
        nanos += getattr(value, "nanoseconds", 0)
    else:
        return None
    days = nanos // _NANOS_PER_DAY if nanos >= 0 else -(-nanos // _NANOS_PER_DAY)
    return 0, days, nanos - days * _NANOS_PER_DAY


def to_units(value: object) -> tuple[int, int] | None:
    """The digits of a finite decimal, and how many of them follow the point."""
    if not isinstance(value, Decimal):
        return None
    sign, digits, exponent = value.as_tuple()
    if not isinstance(exponent, int):
        return None
    if max(len(digits) + max(exponent, 0), -exponent) > _MAX_DIGITS:
        raise OverflowError(f"a decimal has more than {_MAX_DIGITS} digits")
    units = int("".join(map(str, digits)) + "0" * exponent)
    return -units if sign else units, max(-exponent, 0)


def is_arrow_array(value: Any) -> bool:
    """Whether it is an array that is to be read through Arrow."""
    if hasattr(value, "to_list"):
        # That is exact for pandas. For Polars it cuts times, but has types that Arrow lacks.
        kind: Any = getattr(value, "dtype", None)
        return hasattr(kind, "is_temporal") and bool(kind.is_temporal())
    return hasattr(value, "__arrow_c_array__") or hasattr(value, "__arrow_c_stream__")


def to_list(value: Any) -> Iterable[object] | None:
    """The items of a list, a set, or any other array."""
    if isinstance(value, list | tuple | set | frozenset | range):
        return value
    if hasattr(value, "to_list"):
        return list(value.to_list())
    return list(value) if getattr(value, "ndim", 0) == 1 else None


def to_plain(value: Any) -> object:
    """The built-in value that a UUID, an infinite decimal or a library's scalar stands for."""
    if _is_missing(value):
        return None
    if isinstance(value, UUID):
        return str(value)
    # The item of a long double is itself.
    if isinstance(value, Decimal) or getattr(getattr(value, "dtype", None), "kind", "") == "f":
        return float(value)
    if hasattr(value, "item") and hasattr(value, "dtype"):
        plain = value.item()
        if type(plain) is not type(value):
            return plain
    raise TypeError(f"a parameter cannot be of type {type(value).__name__}")


def to_term(value: Any) -> object:
    """The spelling of a date, or of a term of rdflib or pyoxigraph; any other value as it is."""
    if isinstance(value, date) and not _is_missing(value):
        datatype = "dateTime" if isinstance(value, datetime) else "date"
        return f'"{value.isoformat()}"^^<{_XSD}{datatype}>'
    if isinstance(value, Decimal) and value.is_finite():
        return f'"{value:f}"^^<{_XSD}decimal>'
    if isinstance(value, str) and hasattr(value, "datatype"):
        # rdflib would write some literals as only Turtle has them.
        text = '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'
        if language := getattr(value, "language", None):
            return f"{text}@{language}"
        return f"{text}^^<{value.datatype}>" if value.datatype else text
    if hasattr(value, "n3"):
        return value.n3()
    return str(value) if type(value).__module__ == "pyoxigraph" else value
