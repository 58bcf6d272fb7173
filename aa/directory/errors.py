"""Why a subject has no entry. The messages never hold its name or values."""

from aa.base.errors import Error


class DirectoryError(Error):
    """The directory gave no answer, or none that is known to be whole."""


class NoUniqueEntry(Error):
    """The directory answered, and has no entry for the subject, or several."""


class SeveralEntries(NoUniqueEntry):
    """More than one usable entry claims the subject."""


class NotForRequester(NoUniqueEntry):
    """No mapping takes this kind of identifier from this requester, so nobody was looked for."""
