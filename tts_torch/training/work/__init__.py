"""What every stage works with: the record of the job, its folder of pieces, and the corpus in shards."""
