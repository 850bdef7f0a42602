"""What the launcher of this process, such as torchrun, says about it and the others that it started."""

import os
import sys


def _launch_number(variable: str, default: int) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else default


def is_under_torchrun() -> bool:
    """Whether torchrun started this process, and others beside it."""
    return "TORCHELASTIC_RUN_ID" in os.environ and _launch_number("WORLD_SIZE", 1) > 1


def processes_on_machine() -> int:
    """Count the launch's processes on this machine, which divide its cores and its memory."""
    return max(_launch_number("LOCAL_WORLD_SIZE", 1), 1)


def place_in_launch() -> tuple[int, int]:
    """Find this process's rank among all that run the caller's script, and their number. No message is sent."""
    distributed = sys.modules.get("torch.distributed")
    if distributed and distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    if "RANK" in os.environ and "MASTER_ADDR" in os.environ:
        return _launch_number("RANK", 0), _launch_number("WORLD_SIZE", 1)
    return 0, 1
