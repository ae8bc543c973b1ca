"""Comparing models on one problem."""

import lazy_loader

# Each is imported when it is first used, so that a worker can load `serving.py` at once.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"running": ["Study", "study"], "table": ["Row"]}
)
