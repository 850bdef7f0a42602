"""Internal. Word alignment."""
