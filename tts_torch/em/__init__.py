"""Internal. Expectation maximisation over templates (Liu and Gildea, 2008).

Each pair is compiled once into chart arithmetic, which gives its likelihood, its counts and its best derivation.
"""
