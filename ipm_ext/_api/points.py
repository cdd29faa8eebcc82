"""Cut the user's points and weights into chunks, in memory or on a Dask scheduler."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ipm_ext._core.checks import normalized_weights
from ipm_ext._core.options import Settings
from ipm_ext._core.parts import DaskParts, LocalParts, Parts
from ipm_ext._core.threads import thread_count
from ipm_ext._problems.cloud import RawChunk
from ipm_ext.spaces import Space

#: Numbers in a chunk: few enough that its temporaries stay in the processor's cache.
_CHUNK_ENTRIES = 2**17
#: The least work, in the units of `Space._effort`, that pays for a thread.
_THREAD_WORK = 60_000


def is_dask(value: Any) -> bool:
    """Tell a Dask array without importing Dask."""
    return hasattr(value, "__dask_graph__") and hasattr(value, "chunks")


@contextmanager
def in_chunks(
    space: Space, points: Any, weights: Any, settings: Settings
) -> Iterator[tuple[Parts[RawChunk], int]]:
    """Check shapes and weights, and give the chunks and the number of points."""
    if is_dask(points):
        yield _dask_chunks(space, points, weights, settings), len(points)
        return
    batch = space._stack(list(points) if isinstance(points, Iterator) else points)
    count = len(batch)
    shares = None if weights is None else normalized_weights(weights, count)
    threads = min(thread_count(settings.n_jobs), max(count * space._effort // _THREAD_WORK, 1))
    rounds = math.ceil(count * 2 * space.dim / (_CHUNK_ENTRIES * threads))
    pieces = min(max(rounds, 1) * threads, count)
    chunks = [
        RawChunk(batch[start:stop], 1 / count if shares is None else shares[start:stop], start)
        for start, stop in pairwise(count * piece // pieces for piece in range(pieces + 1))
    ]
    with ThreadPoolExecutor(threads) if threads > 1 else nullcontext() as pool:
        yield LocalParts(chunks, pool), count


def _dask_chunks(space: Space, points: Any, weights: Any, settings: Settings) -> Parts[RawChunk]:
    import dask
    import dask.array

    if settings.method in ("short-step", "long-step"):
        raise ValueError(
            f"method={settings.method!r} needs all points in memory; "
            "use the default method, or pass points.compute()"
        )
    if np.isnan(points.shape).any():
        raise ValueError("the Dask array's size is unknown; call its compute_chunk_sizes() first")
    space._check_shape(points.shape)
    if points.dtype.kind not in "biufc":
        raise TypeError(f"points must hold numbers, got a Dask array of {points.dtype}")
    points = points.rechunk(dict.fromkeys(range(1, points.ndim), -1))
    count, sizes = len(points), points.chunks[0]
    shares = [1 / count] * len(sizes)
    if weights is not None:
        spread = dask.array.asarray(_dask_weights(weights, count))
        shares = spread.rechunk((sizes,)).to_delayed()
    blocks = zip(points.to_delayed().ravel(), shares, accumulate(sizes, initial=0), strict=False)
    chunks = [dask.delayed(RawChunk)(*block) for block in blocks]
    return DaskParts([chunk for chunk, size in zip(chunks, sizes, strict=True) if size])


def _dask_weights(weights: Any, count: int) -> Any:
    import dask

    if is_dask(weights) and weights.shape == (count,) and weights.dtype.kind in "biuf":
        weights = weights.astype(np.float64)
        least, total = dask.compute(weights.min(), weights.sum())
        if least >= 0 and 0 < total < math.inf:
            return weights / total
    # Weights in memory, or bad ones, which the usual check names.
    return normalized_weights(weights, count)
