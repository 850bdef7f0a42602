"""What a model has learned since it was trained, as plain data: pairs, their index, and their journal on disk."""
