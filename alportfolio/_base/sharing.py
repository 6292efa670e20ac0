"""Changes to process-wide state that several threads may need at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


def shared(
    change: Callable[[], AbstractContextManager[None]],
) -> Callable[[], AbstractContextManager[None]]:
    """The first thread to enter makes the change, and the last to leave undoes it.

    If each thread saved and restored the state itself, they could leave in the wrong order.
    """
    lock = threading.Lock()
    undo = ExitStack()
    users = 0

    @contextmanager
    def enter() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                undo.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    undo.close()

    return enter
