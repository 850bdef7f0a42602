"""Internal. Extracting, counting and scoring templates.

One table holds every kind, and one automaton matches their patterns. `rules` reads and writes a table as text.
"""
