"""Internal. N-gram models: their trie and estimation, ARPA and KenLM files, and the search's table."""
