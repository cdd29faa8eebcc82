"""Data in parts that are worked on where they are: on this machine's threads, or on a cluster."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import pairwise
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

from ipm_ext._core.threads import thread_count

T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")


class Parts(ABC, Generic[T]):
    """A sequence of parts. Only what `collect` returns ever leaves the place where they are."""

    @abstractmethod
    def keep(
        self, function: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> "Parts[R]":
        """Apply a function to each part, and leave the results in place."""

    @abstractmethod
    def collect(
        self, function: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> list[R]:
        """Apply a function to each part, and fetch the results."""

    @abstractmethod
    def select(self, positions: Sequence[int]) -> "Parts[T]":
        """Return some of the parts."""

    def for_light_work(self) -> "Parts[T]":
        """Return the same parts, for tasks that cost a small share of a pass."""
        return self


def _quietly(function: Callable[..., R], *args: Any, **kwargs: Any) -> R:
    # numpy's error state belongs to one thread, so each task sets its own.
    with np.errstate(all="ignore"):
        return function(*args, **kwargs)


class LocalParts(Parts[T]):
    """Parts in memory, worked on by the caller and a pool of threads, if there is one.

    Waking a thread costs more than a light task on ``small`` data.
    """

    def __init__(self, items: Sequence[T], pool: Executor | None, *, small: bool) -> None:
        self._items, self._pool, self._small = items, pool, small

    def for_light_work(self) -> Parts[T]:
        return LocalParts(self._items, None, small=True) if self._small else self

    def keep(
        self, function: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Parts[R]:
        return LocalParts(self.collect(function, *args, **kwargs), self._pool, small=self._small)

    def collect(
        self, function: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> list[R]:
        def task(item: T) -> R:
            return _quietly(function, item, *args, **kwargs)

        if self._pool is None or len(self._items) < 2:
            return [task(item) for item in self._items]
        # The calling thread works from the back, taking whatever the pool has not begun.
        futures = [self._pool.submit(task, item) for item in self._items[:-1]]
        own = [task(self._items[-1])]
        while futures and futures[-1].cancel():
            futures.pop()
            own.append(task(self._items[len(futures)]))
        return [future.result() for future in futures] + own[::-1]

    def select(self, positions: Sequence[int]) -> Parts[T]:
        items = [self._items[position] for position in positions]
        return LocalParts(items, self._pool, small=self._small)


class _Task:
    """A function with its arguments. Dask would otherwise search and rebuild the arguments."""

    def __init__(self, function: Callable[..., Any], args: Any, kwargs: Any) -> None:
        self._call = function, args, kwargs
        self.__name__ = function.__name__

    def __call__(self, item: Any) -> Any:
        function, args, kwargs = self._call
        return _quietly(function, item, *args, **kwargs)


class DaskParts(Parts[T]):
    """Parts held by the current Dask scheduler, which recomputes any that a worker loses."""

    def __init__(self, delayed_items: Sequence[Any]) -> None:
        self._items = delayed_items

    def keep(
        self, function: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Parts[R]:
        import dask

        return DaskParts(dask.persist(*self._apply(_Task(function, args, kwargs))))

    def collect(
        self, function: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> list[R]:
        import dask

        return list(dask.compute(*self._apply(_Task(function, args, kwargs))))

    def select(self, positions: Sequence[int]) -> Parts[T]:
        return DaskParts([self._items[position] for position in positions])

    def _apply(self, task: _Task) -> list[Any]:
        import dask

        delayed_task = dask.delayed(task, pure=False)
        return [delayed_task(item) for item in self._items]


class Splitter:
    """Cuts rows of data in memory into parts, and owns the threads that work on them.

    Parameters
    ----------
    n_jobs : int or None
        As in the options.
    row_effort, row_entries : int
        The time that one row takes, in units of ten nanoseconds, and how many numbers it holds.
    """

    #: The least work that pays for a thread.
    _THREAD_WORK = 150_000
    #: Numbers in a part: few enough that its temporaries stay in the processor's cache.
    _PART_ENTRIES = 2**17

    def __init__(self, n_jobs: int | None, row_effort: int, row_entries: int) -> None:
        self._threads, self._effort, self._entries = thread_count(n_jobs), row_effort, row_entries
        self._pool = ThreadPoolExecutor(max(self._threads - 1, 1))  # It starts threads on demand.

    def __call__(self, count: int) -> Parts[slice]:
        """Return slices that cover ``count`` rows."""
        shares = count * self._effort // self._THREAD_WORK
        threads = min(self._threads, max(shares, 1))
        rounds = max(math.ceil(count * self._entries / (self._PART_ENTRIES * threads)), 1)
        pieces = min(rounds * threads, count)
        slices = [slice(*ends) for ends in pairwise(count * k // pieces for k in range(pieces + 1))]
        return LocalParts(slices, self._pool if threads > 1 else None, small=shares < 4 * threads)

    def close(self) -> None:
        """End the threads."""
        self._pool.shutdown(cancel_futures=True)
