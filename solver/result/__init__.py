"""The state of a run, its ledger, the diagnostics that follow from them, and their files."""
