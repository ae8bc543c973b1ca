"""How results are shown: as plots, and as tables in a notebook."""
