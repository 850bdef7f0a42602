"""Internal. Raw text to words and trees on the way in, and words to finished text on the way out.

What it learns from a corpus is one record, `Conventions`. A model of trees never imports this package.
"""
