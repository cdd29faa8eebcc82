"""Data in parts that are worked on where they are: on this machine's threads, or on a cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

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


def _quietly(function: Callable[..., R], *args: Any, **kwargs: Any) -> R:
    # numpy's error state belongs to one thread, so each task sets its own.
    with np.errstate(all="ignore"):
        return function(*args, **kwargs)


class LocalParts(Parts[T]):
    """Parts in memory, worked on by a pool of threads if there is one."""

    def __init__(self, items: Sequence[T], pool: Executor | None) -> None:
        self._items = items
        self._pool = pool

    def keep(
        self, function: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Parts[R]:
        return LocalParts(self.collect(function, *args, **kwargs), self._pool)

    def collect(
        self, function: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> list[R]:
        def task(item: T) -> R:
            return _quietly(function, item, *args, **kwargs)

        spread = self._pool.map if self._pool and len(self._items) > 1 else map
        return list(spread(task, self._items))

    def select(self, positions: Sequence[int]) -> Parts[T]:
        return LocalParts([self._items[position] for position in positions], self._pool)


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
