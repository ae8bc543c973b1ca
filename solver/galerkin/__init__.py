"""The discontinuous Galerkin scheme. Start with `definition`, which states its operator."""
