"""Why a query's Issuer is not accepted as a requester."""

from aa.base.errors import Error


class UnknownRequester(Error):
    """No current, usable metadata describes the Issuer."""


class LookUpFailed(Error):
    """An MDQ service has not said whether it describes an entity."""
