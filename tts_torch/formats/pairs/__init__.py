"""Internal. Pairs of raw texts, from tables, records and translation memories."""
