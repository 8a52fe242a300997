"""What the questions return, with their tables and plots."""
