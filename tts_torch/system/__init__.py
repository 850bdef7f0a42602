"""Internal. What a model holds, as plain data with no device and no search, and how it is saved.

Beside the templates, its parts are the language models, the scorers of whole translations, and the role labeller.
"""
