"""Independent jobs through joblib, with a progress bar; and BLAS thread limits."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

from alportfolio._base.arguments import whole
from alportfolio.errors import ConvergenceWarning, DataError, DataWarning

T = TypeVar("T")


def with_progress(items: Iterable[T], total: int, title: str, show: bool) -> Iterable[T]:
    """Show a bar on standard error once the work has lasted a second."""
    if not show:
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, desc=title, delay=1, leave=False)


def run_jobs(
    function: Callable[[Any], T], items: Sequence[Any], *, n_jobs: int, title: str, progress: bool
) -> list[T]:
    """Apply `function` to each item, in order. Any joblib backend works, Dask included."""
    if whole("n_jobs", n_jobs, -1) == 0:
        raise DataError("n_jobs must be a positive number, or -1 for all cores; got 0.")
    if n_jobs == 1:
        results: Iterable[T] = map(function, items)
    else:
        from joblib import Parallel, delayed

        results = Parallel(n_jobs, return_as="generator")(delayed(function)(i) for i in items)
    return list(with_progress(results, len(items), title, progress))


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather our warnings as text, so that they survive a worker process. Others pass on."""
    messages: list[str] = []
    ours = (DataWarning, ConvergenceWarning)
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any) -> None:
            if not issubclass(category, ours):
                show_other(message, category, *rest)
            elif str(message) not in messages:
                messages.append(str(message))

        for category in ours:
            warnings.simplefilter("always", category)
        warnings.showwarning = show  # type: ignore[assignment]
        yield messages


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """NumPy and SciPy each keep a BLAS pool; in a loop that uses both, they fight for cores."""
    return _thread_pools().limit(limits=1, user_api="blas")
