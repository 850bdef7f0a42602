"""Running a spaCy pipeline for its tags and dependencies alone, a batch at a time."""
