"""Internal. Features of whole translations: one interface, and everything that implements it."""
