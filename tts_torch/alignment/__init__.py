"""Internal. Which words translate each other, and which lines.

Word links come from Thot or from our own sampler, and are scored against gold ones. `offsets` finds shifted lines.
"""
