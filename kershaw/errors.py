"""The errors and warnings of the whole package. This module imports nothing, so all may use it."""


class KershawError(ValueError):
    """The base of every error that this package raises on purpose."""


class MomentError(KershawError):
    """Moments of the wrong shape, type or basis, or with entries that are not finite."""


class NotRealizableError(MomentError):
    """Moments that no non-negative distribution on [−1, 1] has."""


class ModelError(KershawError):
    """An unknown model, or a closure that cannot do what is asked of it."""


class ProblemError(KershawError):
    """A problem, a problem file or a formula that is not valid."""


class SettingsError(KershawError):
    """A cell count, CFL number or other setting of a run that is not valid."""


class FileError(KershawError):
    """A result that cannot be written or read."""


class RunError(KershawError):
    """A run that started and failed. `solution` holds its last good state, if there is one."""

    solution: object = None


class NoSteadyStateError(RunError):
    """A run to the steady state that does not settle."""


class KershawWarning(UserWarning):
    """A result that is less accurate than the user may expect."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `solution` holds what was computed, and can be resumed."""

    solution: object = None
