"""The state of a run, its ledger, the figures that follow from them, and their files."""
