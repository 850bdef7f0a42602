"""Internal. What every job runs on: devices, threads, processes, the budget of memory, errors and the log.

Nothing here knows of trees or templates.
"""
