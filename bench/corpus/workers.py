"""Works on several projects at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from bench.corpus.runner import Runner

T = TypeVar("T")


@dataclass(frozen=True)
class Workers:
    count: int
    # The runner of all the tasks' commands.
    runner: Runner

    def run(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """An interrupt ends the commands, and waits until each task has put its original back."""
        pool = ThreadPoolExecutor(self.count)
        try:
            return list(pool.map(lambda task: task(), tasks))
        except BaseException:
            self.runner.stopping.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
