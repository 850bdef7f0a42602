"""Internal. Showing why a translation came out."""
