"""Internal. A translation, and what can be read from its derivation: steps, links, confidence and pictures."""
