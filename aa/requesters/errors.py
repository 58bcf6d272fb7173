"""Why an Issuer is no requester."""

from aa.base.errors import Error


class UnknownRequester(Error):
    """No current, usable metadata is known to describe it."""
