"""Internal. Features of whole translations: one interface, the built-in and neural scorers, and a user's functions."""
