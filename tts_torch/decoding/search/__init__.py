"""Internal. From a batch of trees to scored translations."""
