"""The schemes, and the time loop that runs them."""
