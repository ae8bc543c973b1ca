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


class OutOfTimeError(RunError):
    """A reference that was given up, because it took longer than its purpose is worth."""


class KershawWarning(UserWarning):
    """The base of every warning: a result that is less than the user may expect."""


class ModelWarning(KershawWarning):
    """A closure whose own error is large here, or that lacks a property which codes rely on."""


class ResolutionWarning(KershawWarning):
    """Cells or time steps that are too coarse for the data."""


class RealizabilityWarning(KershawWarning):
    """Moments that had to be pulled back into the realizable set."""


class ConvergenceWarning(KershawWarning):
    """An iteration or a sequence of references that stopped short of its tolerance."""


class DataWarning(KershawWarning):
    """Data of a problem that are doubtful, such as a negative kernel or an extrapolated table."""


class PrecisionWarning(KershawWarning):
    """Rounding that spoils a result: of an export at high order, or of a very deep scatterer."""


class StorageWarning(KershawWarning):
    """A checkpoint, or a run of a study, that could not be written."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `solution` holds what was computed, and can be resumed."""

    solution: object = None
