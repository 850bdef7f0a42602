"""Internal. The programs that people run: the command line, the demo and its toy corpus, and `doctor`.

Each is a thin layer over `Model` and `train`, and nothing else imports from here.
"""
