"""Our exception types."""


class MLCleanError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(MLCleanError, ValueError):
    """An input or option cannot be used. The message gives the cause and the fix."""


class AliasedGridError(InputError):
    """The Faraday grid is too coarse to fit without the channels."""


class OutputError(MLCleanError, OSError):
    """A result could not be written. Inputs and earlier results are untouched."""
