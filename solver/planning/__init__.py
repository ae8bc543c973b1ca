"""What is settled before a run begins: its setup, how it follows beams, and how it steps."""
