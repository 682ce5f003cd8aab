"""How many points the user's workers can take at once."""

from typing import Any

from hybridcg._core.python.limits import MAX_CONCURRENCY
from hybridcg._workers.executors import dask_threads, is_dask, owner_of
from hybridcg._workers.processes import is_count, read_worker_count

_VECTORIZED = 128  # a NumPy call on so many columns costs little more than on one
_SIZE_NAMES = ("_max_workers", "_processes", "num_workers", "size")  # executors, Pool, MPI pools


def capacity_of(workers: Any, vectorized: bool) -> int:
    if workers is None:
        return _VECTORIZED if vectorized else 1
    if is_count(workers):
        count = read_worker_count(workers)
    elif is_dask(workers):
        count = dask_threads(workers)
    else:
        sizes = (getattr(owner_of(workers), name, None) for name in _SIZE_NAMES)
        count = next(filter(is_count, sizes), None) or 0
    if count < 1:
        raise ValueError(
            "concurrency='auto' cannot tell how many workers these are; give their number instead"
        )
    return min(int(count), MAX_CONCURRENCY)
