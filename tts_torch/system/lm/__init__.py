"""Internal. N-gram models: estimation, and the table that the search queries."""
