"""Internal. Extracting, counting and scoring templates.

One table holds every kind, and one automaton matches their patterns. `packed` is a table as a model saves it,
and `rules` and `phrase_table` are tables as text.
"""
