"""Errors that a person can act on. Commands print their message and no traceback."""


class CfsafeError(Exception):
    """Base of every error that is the user's to mend."""


class InputError(CfsafeError, ValueError):
    """Bad usage, settings or file."""


class RefusedError(CfsafeError):
    """The flight cannot start: no link, no position or a failed check."""
