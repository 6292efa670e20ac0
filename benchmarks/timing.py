"""Timing two pieces of work side by side."""

import time
import tracemalloc

import numpy as np


def batch(work):
    """The times of as many runs as fit in half a second."""
    time.sleep(0.2)  # Let the last work's BLAS threads stop spinning.
    times = []
    while sum(times) < 0.5:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return times


def medians(first, second):
    """Take turns, so that a busy moment slows both. Work of over 15 seconds runs once."""
    first()
    own = batch(first)
    theirs = []
    for _ in range(7):
        theirs += batch(second)
        own += batch(first)
        if sum(theirs) > 15:
            break
    return float(np.median(own)), float(np.median(theirs))


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def race(title, ours, rivals):
    ours()  # Lazy imports are not part of the peak.
    print(f"{title}: {megabytes(ours):,.1f} MB")
    for name, work in rivals.items():
        own, theirs = medians(ours, work)
        memory = f", {megabytes(work):,.1f} MB" if theirs < 10 else ""
        ratio = (
            f"{theirs / own:,.1f} times faster"
            if theirs > own
            else f"{own / theirs:.2f} times its time"
        )
        print(
            f"    {own * 1e3:,.1f} ms; {name} {theirs * 1e3:,.1f} ms{memory}: {ratio}", flush=True
        )
