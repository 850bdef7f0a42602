"""Internal. Features of whole translations, which the search cannot use but a k-best list can."""
