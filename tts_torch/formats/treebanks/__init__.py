"""Internal. Trees as treebanks and parsers write them."""
