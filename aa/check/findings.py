"""What `aa check` reports: a level, and a text that names the file, the cause and the remedy."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from aa.base.times import format_time

FAULT, WARNING, NOTE = "fault", "warning", "note"
Finding = tuple[str, str]

CERTIFICATE_NOTICE = timedelta(days=30)
# CRLs and metadata are renewed every few days, so a longer notice would always be showing.
RENEWAL_NOTICE = timedelta(days=2)


def expiry(
    what: str, end: datetime | None, now: datetime, notice: timedelta, expired: str = FAULT
) -> Iterator[Finding]:
    if end is not None and end <= now:
        yield expired, f"{what} expired at {format_time(end)}; renew or remove it"
    elif end is not None and end <= now + notice:
        yield WARNING, f"{what} expires at {format_time(end)}; renew it"
