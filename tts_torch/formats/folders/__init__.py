"""Internal. The folders of arrays that hold a model, a labeller or a checkpoint."""
