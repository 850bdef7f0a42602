"""Internal. Choosing feature weights on a development set."""
