"""Our side of the speed benchmark, beside an earlier commit: the answers, and the times.

python -m benchmarks.against COMMIT FOLDER [PATTERN]

Each commit runs in its own process, and the two take turns. PATTERN picks jobs by their titles.
"""

import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]


def jobs(folder, scratch):
    """By title, a function that gives numbers. Only released names are used."""
    import alportfolio as alp
    from benchmarks import data, real_work

    def least(fit, returns):
        return alp.optimize(fit(returns)).weights

    def frontier(fit, returns, risk, limits=(), points=50):
        return alp.efficient_frontier(fit(returns), risk, limits, points=points).weights

    def command(*words):
        program = [sys.executable, "-m", "alportfolio", *words]
        printed = subprocess.run(program, cwd=scratch, capture_output=True, check=True).stdout
        return np.frombuffer(printed, np.uint8)

    laplace = alp.AsymmetricLaplace.fit
    large = data.large_stocks(folder)
    stocks = large.iloc[-2520:]
    found = {"The demo": partial(command, "demo")}
    for returns in (stocks.iloc[:, :100], stocks):
        count = returns.shape[1]
        turnover = [alp.Turnover(np.full(count, 1 / count), 0.5)]
        own = {
            "EM": lambda returns=returns: laplace(returns).scale,
            "Least ES": partial(least, laplace, returns),
            "Least historical CVaR": partial(least, alp.Historical.fit, returns),
            "Volatility frontier": partial(frontier, alp.Gaussian.fit, returns, alp.Volatility()),
            "ES frontier": partial(frontier, laplace, returns, alp.ES()),
            "CVaR frontier": partial(frontier, alp.Historical.fit, returns, alp.ES()),
            "Turnover frontier": partial(frontier, laplace, returns, alp.ES(), turnover, 20),
        }
        for name, (solve, _) in real_work.real_mandates(returns).items():
            own[f"With {name}"] = lambda solve=solve: solve().weights
        found |= {f"{title}, {count} assets": job for title, job in own.items()}
    few = stocks.iloc[:, :100]
    series = few.mean(axis=1)
    groups = [alp.Group(few.columns[first::5], 0.1, 0.3) for first in range(5)]
    ragged = alp.to_returns(data.prices(folder, "us_large")).iloc[-2520:]
    ragged = ragged.loc[:, ragged.count() > 600]
    walk = partial(alp.walk_forward, large.iloc[-5040:, :100], window=504, rebalance=21, cost=0.001)
    data.prices(folder, "us_large").dropna(axis=1).iloc[:, :64].to_csv(Path(scratch, "prices.csv"))
    return found | {
        "Grouped frontier": partial(
            frontier, partial(laplace, free_location=True), few, alp.ES(), groups
        ),
        "GARCH, normal": lambda: alp.Garch().fit(100 * series).params,
        "GARCH, GED": lambda: alp.Garch(alp.laws.GED).fit(100 * series).params,
        "APD fit": lambda: alp.laws.APD.fit(series.to_numpy()).estimation.loglik,
        "GTL fit": lambda: alp.laws.GTL.fit(series.to_numpy()).estimation.loglik,
        "tail_risk": lambda: alp.tail_risk(series.to_numpy())["expected_shortfall"],
        "EM with gaps": lambda: laplace(ragged).scale,
        "Reading us_large": lambda: data.prices(folder, "us_large"),
        "Start-up": partial(command, "--version"),
        "Walk-forward of a Strategy": lambda: walk(alp.Strategy()).returns,
        "Walk-forward of fixed weights": lambda: walk(lambda _: np.full(100, 0.01)).returns,
        "The report": partial(command, "report", "prices.csv"),
    }


def serve(package, folder, pipe):
    """Answer each title with the job's numbers, and its median time over a fifth of a second."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("alportfolio", "data"):
            Path(scratch, name).symlink_to(Path(package, name))
        sys.path.insert(0, scratch)
        work = jobs(folder, scratch)
        pipe.send(list(work))
        while title := pipe.recv():
            time.sleep(0.2)  # Let the other process's BLAS threads stop spinning.
            times = []
            while sum(times) < 0.2:
                start = time.perf_counter()
                numbers = work[title]()
                times.append(time.perf_counter() - start)
            pipe.send((np.asarray(numbers, dtype=float), np.median(times)))


def compare(title, pipes):
    def run(pipe):
        pipe.send(title)
        return pipe.recv()

    (ours, first), (theirs, _) = map(run, pipes)
    rounds = [[run(pipe)[1] for pipe in pipes] for _ in range(15 if first < 1 else 3)]
    ratio = np.median([own / old for own, old in rounds])
    apart = np.nanmax(np.abs(ours - theirs)) if ours.shape == theirs.shape else np.inf
    milliseconds = 1e3 * np.median(rounds, axis=0)[0]
    print(f"{title}: {milliseconds:,.1f} ms, {ratio:.2f} of its time; apart by {apart:.1e}")


def main(commit, folder, pattern=""):
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x"], cwd=earlier, input=archive, check=True)
        pipes = []
        workers = []
        for package in (ROOT, earlier):
            near, far = context.Pipe()
            workers.append(context.Process(target=serve, args=(package, folder, far), daemon=True))
            workers[-1].start()
            far.close()
            pipes.append(near)
        titles, _ = [pipe.recv() for pipe in pipes]
        for title in titles:
            if re.search(pattern, title):
                compare(title, pipes)
        for pipe, worker in zip(pipes, workers, strict=True):
            pipe.send(None)
            worker.join()


if __name__ == "__main__":
    main(*sys.argv[1:])
