"""Internal. Parallel text in memory, as training and tuning take it."""
