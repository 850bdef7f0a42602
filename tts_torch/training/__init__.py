"""Internal. From a parallel corpus to a model. Start at `pipeline`, which lists the stages.

Each stage keeps its work in pieces on disk, so that a job fits its memory, resumes, and can be shared.
"""
