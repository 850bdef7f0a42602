"""Internal. Expectation maximisation over templates (Liu and Gildea, 2008).

Each pair is compiled once into chart arithmetic, which gives its likelihood, its counts and its best derivation.
A training script uses the same arithmetic as a layer, through `pairs` and `posterior`.
"""
