"""Internal. Checks for well-formed data that cannot be right."""
