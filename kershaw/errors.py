"""The errors and warnings of the whole package. This module imports nothing, so all may use it."""


class KershawError(ValueError):
    """The base of every error that this package raises on purpose. It is a ``ValueError``.

    Examples
    --------
    >>> try:
    ...     kershaw.closure("K0")
    ... except kershaw.KershawError as error:
    ...     print(type(error).__name__)
    ModelError
    """


class MomentError(KershawError):
    """Moments of the wrong shape, type or basis, or with entries that are not finite.

    Examples
    --------
    >>> kershaw.closure("K2").flux([1.0, 0.5])
    Traceback (most recent call last):
    kershaw.errors.MomentError: order 2 needs 3 moments on the last axis, but the shape is (2,)
    """


class NotRealizableError(MomentError):
    """Moments that no distribution ψ ≥ 0 has, or for fermions no 0 ≤ ψ ≤ 1.

    Their density is negative, or they are outside the realizable set by more than rounding.
    ``project`` repairs the latter.

    Examples
    --------
    >>> kershaw.closure("K1").flux([1.0, 2.0])
    Traceback (most recent call last):
    kershaw.errors.NotRealizableError: u = [1., 2.] is not realizable: ...
    """


class ModelError(KershawError):
    """An unknown model, or a closure that cannot do what is asked of it.

    Examples
    --------
    >>> kershaw.closure("P1").distribution([1.0, 0.0])
    Traceback (most recent call last):
    kershaw.errors.ModelError: only Kershaw closures have a distribution of atoms, not P1
    """


class ProblemError(KershawError):
    """A problem, a problem file or a formula that is not valid.

    Examples
    --------
    >>> kershaw.Layer(z=(1, 0))
    Traceback (most recent call last):
    kershaw.errors.ProblemError: z: a layer must end to the right of its start, not [1.0, 0.0]
    """


class SettingsError(KershawError):
    """A cell count, CFL number or other setting of a run that is not valid.

    Examples
    --------
    >>> kershaw.solve("source-beam", cells=0)
    Traceback (most recent call last):
    kershaw.errors.SettingsError: cells must be a whole number from 1 to 100,000,000, not 0
    """


class FileError(KershawError):
    """A result that cannot be written or read.

    Examples
    --------
    >>> kershaw.load("missing.nc")
    Traceback (most recent call last):
    kershaw.errors.FileError: cannot read missing.nc: No such file or directory
    """


class RunError(KershawError):
    """A run that started and failed, as when a closure of your own blows up.

    Attributes
    ----------
    solution : Solution or None
        The run's last good state, if there is one.

    Examples
    --------
    >>> try:
    ...     s = kershaw.solve("source-beam", "K2", cells=60)
    ... except kershaw.RunError as error:
    ...     s = error.solution
    """

    solution: object = None


class NoSteadyStateError(RunError):
    """A run to the steady state that does not settle.

    Examples
    --------
    A closed slab that gains particles and absorbs none fills up for ever.

    >>> layer = kershaw.Layer(z=(0, 1), source=1)
    >>> box = kershaw.Problem(
    ...     final_time="steady", layers=[layer], left="reflective", right="reflective"
    ... )
    >>> kershaw.solve(box, "K2", cells=10, scheme_order=1)
    Traceback (most recent call last):
    kershaw.errors.NoSteadyStateError: no steady state exists: particles are added, ...
    """


class KershawWarning(UserWarning):
    """The base of every warning: a result that is less than you may expect.

    Each kind of warning has a subclass, so that you can filter it. A run also keeps the texts of
    its warnings in ``Solution.warnings``.

    Examples
    --------
    This makes every warning of the package an error.

    >>> import warnings
    >>> warnings.simplefilter("error", kershaw.KershawWarning)
    """


class ModelWarning(KershawWarning):
    """A closure whose own error is large here, or that lacks a property which codes rely on.

    A higher order helps against the first, and the model "auto" chooses one.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", kershaw.ModelWarning)
    """


class ResolutionWarning(KershawWarning):
    """Cells or time steps that are too coarse for the data.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", kershaw.ResolutionWarning)
    """


class RealizabilityWarning(KershawWarning):
    """Moments that had to be pulled back into the realizable set.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", kershaw.RealizabilityWarning)
    """


class ConvergenceWarning(KershawWarning):
    """An iteration or a sequence of references that stopped short of its tolerance.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", kershaw.ConvergenceWarning)
    """


class DataWarning(KershawWarning):
    """Data of a problem that are doubtful, such as a negative kernel or an extrapolated table.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", kershaw.DataWarning)
    """


class PrecisionWarning(KershawWarning):
    """Rounding that spoils a result: of an export at high order, or of a very deep scatterer.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", kershaw.PrecisionWarning)
    """


class SettingsWarning(KershawWarning):
    """A setting that has no effect on a run, such as ``stepping`` in a steady solve.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", kershaw.SettingsWarning)
    """


class SpeedWarning(KershawWarning):
    """A long run that another setting would make far quicker, such as implicit steps.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", kershaw.SpeedWarning)
    """


class StorageWarning(KershawWarning):
    """A checkpoint, or a run of a study, that could not be written. The work goes on.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", kershaw.StorageWarning)
    """


class Interrupted(KeyboardInterrupt):
    """The ``KeyboardInterrupt`` that Ctrl-C raises in a run, so that no work is lost.

    Attributes
    ----------
    solution : Solution
        What was computed. It can be saved, or passed to ``resume``.

    Examples
    --------
    >>> try:
    ...     s = kershaw.solve("source-beam", "K2", cells=60)
    ... except kershaw.Interrupted as stop:
    ...     stop.solution.save("stopped.nc")
    """

    solution: object = None
