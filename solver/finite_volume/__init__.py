"""The paper's first-order finite-volume scheme, and its kernel."""
