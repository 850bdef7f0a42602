"""Internal. How likely a translation, and each of its words, is to be right."""
