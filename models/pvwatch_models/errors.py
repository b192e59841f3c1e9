"""The project's exceptions. Each message says where, what, and what to do."""


class PvwatchError(Exception):
    """Something failed. The command line prints it without a traceback and exits with 1."""


class InputError(PvwatchError, ValueError):
    """The input is unusable. The command line exits with 2."""


class FitError(PvwatchError):
    """A model could not be fitted to the data it was given."""
