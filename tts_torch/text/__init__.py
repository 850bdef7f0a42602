"""Internal. Raw text to words and trees on the way in, and words to finished text on the way out."""
