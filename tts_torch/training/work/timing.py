"""The time and the memory that each stage of training takes."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from tts_torch.runtime.progress import log
from tts_torch.runtime.resources import format_size, resident_memory

_INTERVAL = 0.2  # seconds between readings of the memory


class Timer:
    def __init__(self) -> None:
        self._seconds, self._memory = defaultdict[str, float](float), defaultdict[str, int](int)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Measure a stage. One that runs twice is listed once. Stages do not nest."""
        start, ended = time.perf_counter(), threading.Event()

        def watch() -> None:
            is_last = False
            while not is_last:
                is_last = ended.wait(_INTERVAL)
                self._memory[name] = max(self._memory[name], resident_memory())

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()
        self._seconds[name] += time.perf_counter() - start

    def report(self) -> None:
        rows = [(name, seconds, self._memory[name]) for name, seconds in self._seconds.items()]
        rows.append(("in all", sum(self._seconds.values()), max(self._memory.values())))
        lines = [f"  {name:<22}{seconds:>8.1f} s{format_size(memory):>10}" for name, seconds, memory in rows]
        log.info("each stage's time and peak memory:\n%s", "\n".join(lines))
