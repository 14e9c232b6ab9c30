"""The failures that reach a user. Each message is one line that names the cause and the way out.

Where the way out depends on the front end, the exception's argument is a `monitor.remedies.Message`.
"""


class MonitorError(Exception):
    """Something outside the user's input went wrong. The command line exits with 1."""


class InputError(MonitorError, ValueError):
    """A file, address, setting or argument cannot be used. The command line exits with 2."""


class UnconfirmedError(InputError):
    """A step that is probably a mistake, and that the user can insist on. Each front end adds how."""


class StoreError(MonitorError):
    """The store cannot be read or written."""
