"""The uncollided beams, and the source that their first collisions give the moments."""
