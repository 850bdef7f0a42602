"""Internal. Choosing feature weights on a development set: the checks of the set, the tuners and their metrics.

`evaluation` has the scores that are reported to users, with their intervals.
"""
