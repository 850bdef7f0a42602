"""Internal. Reading and writing users' files: lines, trees, pairs of texts, word links and folders of arrays.

Every reader of text goes through `Lines`, which handles compression and encodings, and names a fault's line.
"""
