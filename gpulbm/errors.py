"""The errors and the warning that gpulbm raises on purpose."""


class GpulbmError(Exception):
    """The base of gpulbm's errors: a fault that the user can mend. The message says how."""


class InputError(GpulbmError, ValueError):
    """An argument, option or file is wrong."""


class BackendError(GpulbmError, RuntimeError):
    """A back end cannot run on this machine."""


class TooLargeError(GpulbmError, MemoryError):
    """The grid does not fit in memory. Nothing was allocated."""


class BlowUpError(GpulbmError, FloatingPointError):
    """The fields are no longer finite."""


class OutputError(GpulbmError, OSError):
    """A file cannot be written."""


class GpulbmWarning(UserWarning):
    """The run goes on, but perhaps not as the user meant it."""
