"""Independent jobs through joblib, with a progress bar; and BLAS thread limits."""

import copy
import os
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from typing import Any, TypeVar

from alportfolio._base.arguments import whole
from alportfolio.errors import DataError

T = TypeVar("T")
MOST_JOBS = 4096


def with_progress(items: Iterable[T], total: int, title: str, show: bool) -> Iterable[T]:
    """Show a bar in a terminal or a notebook, once the work has lasted a second."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if not (show and (in_notebook or getattr(sys.stderr, "isatty", bool)())):
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, desc=title, delay=1, leave=False)


def job_results(function: Callable[[Any], T], items: Sequence[Any], n_jobs: int) -> Iterable[T]:
    """Apply `function` to each item, in order. Any joblib backend works, Dask included.

    joblib pickles `function` in another thread, so nothing in it may change until the last result.
    """
    if whole("n_jobs", n_jobs, -1, MOST_JOBS) == 0:
        raise DataError("n_jobs must be a positive number, or -1 for all cores; got 0.")
    if n_jobs == 1:
        return map(function, items)
    from joblib import cpu_count, wrap_non_picklable_objects
    from joblib.parallel import Parallel, delayed, get_active_backend

    backend = get_active_backend()[0]
    function = partial(_with_portable_errors, function, os.getpid())
    if hasattr(backend, "client"):
        return _dask_results(backend, function, items)
    if n_jobs > max(len(items), 2):  # Each idle worker would still be started.
        n_jobs = min(n_jobs, max(len(items), cpu_count(), 2))
    if backend.supports_return_generator:
        return Parallel(n_jobs, return_as="generator")(delayed(function)(item) for item in items)
    # Such a backend, as "multiprocessing" is, may also use plain pickle, which sends no lambda.
    portable = wrap_non_picklable_objects(function, keep_wrapper=False)
    return Parallel(n_jobs)(delayed(portable)(item) for item in items)


def _with_portable_errors(function: Callable[[Any], T], home: int, item: Any) -> T:
    """An error that cannot be pickled would reach the caller as a crashed worker."""
    try:
        return function(item)
    except Exception as error:
        if os.getpid() == home or _can_be_copied(error):
            raise
        text = "".join(traceback.format_exception_only(error)).strip()
    raise RuntimeError(text)  # Not chained, since Dask would pickle the cause too.


def _can_be_copied(error: Exception) -> bool:
    try:
        copy.deepcopy(error)
    except Exception:
        return False
    return True


def _dask_results(backend: Any, function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """joblib's own Dask backend waits for ever on a job that cannot be sent, or kills workers."""
    size = 1 + len(items) // (4 * max(backend.effective_n_jobs(-1), 1))
    submit = partial(backend.client.submit, pure=False, **backend.submit_kwargs)
    futures = deque(
        submit(partial(_apply_to_each, function, items[first : first + size]))
        for first in range(0, len(items), size)
    )
    with backend.retrieval_context():
        while futures:
            yield from futures.popleft().result()


def _apply_to_each(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    return [function(item) for item in items]


def run_jobs(
    function: Callable[[Any], T], items: Sequence[Any], *, n_jobs: int, title: str, progress: bool
) -> list[T]:
    """All the `job_results`, in the order of `items`, under a progress bar named `title`."""
    return list(with_progress(job_results(function, items, n_jobs), len(items), title, progress))


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """NumPy and SciPy each keep a BLAS pool; in a loop that uses both, they fight for cores.

    Only the main thread sets the limit. It is process-wide in some builds and per thread in
    others, so threads that overlap could not be sure to restore it.
    """
    if threading.current_thread() is not threading.main_thread():
        return nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


def blas_threads_for(assets: int) -> AbstractContextManager[Any]:
    """For many small matrix operations, on which idle threads would only spin."""
    return one_blas_thread() if assets < 500 else nullcontext()
