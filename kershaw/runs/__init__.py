"""One run from its start to its end, and going on from a saved one."""
