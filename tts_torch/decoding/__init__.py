"""Internal. From lines or trees to translations: analyse, parse, search, rescore and finish.

`search` works on arrays, and `results` has what a user reads from them.
"""
