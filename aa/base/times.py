"""The clock, and times as SAML writes them."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from aa.base.errors import InputError
from aa.base.text import excerpt

Clock = Callable[[], datetime]

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_LAST_SECOND = 253402300799  # 9999-12-31T23:59:59Z
_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
# XML Schema 3.2.7: the first instant of the next day.
_END_OF_DAY = re.compile(r"T24:00:00(\.0+)?(?![.\d])")
_DURATION = re.compile(
    r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?", re.ASCII
)


def system_clock() -> datetime:
    return datetime.now(UTC)


def parse_time(text: str | None, what: str) -> datetime:
    """Read an xs:dateTime. SAML Core 1.3.3 makes one without a zone UTC."""
    text = (text or "").strip()
    try:
        if _DATE_TIME.fullmatch(text):
            today, ended = _END_OF_DAY.subn("T00:00:00", text)
            time = datetime.fromisoformat(today) + timedelta(days=ended)
            return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{what} is not a date and time: {excerpt(text, 40)!r}")


def parse_duration(text: str) -> float | None:
    """The seconds of an xs:duration, with short months and years; None if it is not one."""
    match = _DURATION.fullmatch(text.strip())
    if match is None or not any(match.groups()):
        return None
    units = (365 * 86400, 28 * 86400, 86400, 3600, 60, 1)
    return sum(float(count or 0) * unit for count, unit in zip(match.groups(), units, strict=True))


def format_time(time: datetime) -> str:
    return _format_second(math.floor(time.timestamp()))


@lru_cache(maxsize=64)
def _format_second(second: int) -> str:
    # As a float, the last microseconds of the year 9999 round up to a year that Python lacks.
    return (_EPOCH + timedelta(seconds=min(second, _LAST_SECOND))).isoformat() + "Z"


def earliest(*times: datetime | None) -> datetime | None:
    return min((time for time in times if time is not None), default=None)
