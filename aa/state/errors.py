"""What goes wrong with what the authority writes."""

from aa.base.errors import Error


class StateError(Error):
    """The replay store or the audit log cannot be written."""
