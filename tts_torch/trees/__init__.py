"""Internal. The parse tree, and its transforms.

Trees come from phrase structure, from dependencies or from no parser at all, and a batch of them compiles to arrays.
"""
