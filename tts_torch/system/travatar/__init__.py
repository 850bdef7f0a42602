"""Internal. Travatar's models, in and out."""
