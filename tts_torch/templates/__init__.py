"""Internal. Extracting, counting and scoring templates, and the table that holds them."""
