"""Why an Issuer is no requester."""

from aa.base.errors import Error


class UnknownRequester(Error):
    """No current, usable metadata is known to describe it."""


class LookUpFailed(Error):
    """An MDQ service has not said whether it describes an entity."""
