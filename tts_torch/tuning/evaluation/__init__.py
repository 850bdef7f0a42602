"""Internal. Scores, intervals and significance tests."""
