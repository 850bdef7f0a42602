"""Reading and checking what training is given: trees, raw text, and models from elsewhere."""
