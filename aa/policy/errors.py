"""Why a query gets nothing."""

from aa.base.errors import Error


class NoRule(Error):
    """No rule releases anything to the requester, about anyone."""


class AssuranceNotMet(Error):
    """The subject's classes do not meet the requested context."""


class NothingLeft(Error):
    """No value is both released and asked for."""
