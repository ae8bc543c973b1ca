"""The test that an iteration has stopped getting anywhere."""

import math


class Progress:
    """Follows a residual, which has stalled once `patience` values in a row fail to halve it."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._least = math.inf  # the residual when it last halved
        self._waited = 0

    def has_stalled(self, residual: float) -> bool:
        """Take note of the next residual, and tell whether to give up."""
        if residual < self._least / 2:
            self._least = residual
            self._waited = 0
        else:
            self._waited += 1
        return self._waited >= self._patience
