"""Internal. Argument parsing and printing."""
