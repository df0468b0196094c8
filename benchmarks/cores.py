"""Heavy solves on two cores against one, and two of them side by side at default settings.

python -m benchmarks.cores [--only NAME ...] [--rounds 3]

"Side by side" is the slower of two processes that start the same solve together, over one core's time. The
"ceiling" is what two such processes gain with one thread each. It is below 2 where the host shares its cores.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.timing import best_time, geometric_mean
from tests.support.applications import APPLICATIONS, application
from tests.support.trials import optmodel

# A 3-D grid, an image and a scenario problem, at sizes that take us a second or more.
HEAVY = {"obstacle_3d": 34, "denoising": 260, "cvar": (300, 10_000)}


def timed(case, barrier=None, **options):
    solve = optmodel(case, **options)
    if barrier:
        barrier.wait()
    read, seconds = best_time(solve, 1)
    if not read().solves(case):
        raise SystemExit(f"{case.name} was not solved")
    return seconds, read().x


def cells(ratios):
    return "{:10.2f}{:9.2f}{:14.2f}".format(*ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--only", nargs="+", choices=APPLICATIONS, metavar="NAME", help=", ".join(APPLICATIONS)
    )
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    heads = f"{'one core, s':>12}{'two, s':>8}{'same bits':>11}{'speed-up':>10}{'ceiling':>9}"
    print(f"{'':17}{heads}{'side by side':>14}")
    context, ratios = multiprocessing.get_context("spawn"), []
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        for name in arguments.only or HEAVY:
            case, turns, same = application(name, HEAVY.get(name, "large")), [], True
            for _ in range(arguments.rounds):
                (one, x), (two, other_x) = (timed(case, threads=threads) for threads in (1, 2))
                pairs = [
                    max(seconds for seconds, _ in pool.map(run, [case] * 2, [manager.Barrier(2)] * 2))
                    for run in (partial(timed, threads=1), timed)
                ]
                turns.append((one, two, *pairs))
                same &= np.array_equal(x, other_x)
            one, two, apart, beside = np.min(turns, axis=0)
            ratios.append((one / two, 2 * one / apart, beside / one))
            print(
                f"{name:17}{one:12.2f}{two:8.2f}{'yes' if same else 'NO':>11}{cells(ratios[-1])}", flush=True
            )
    print(f"{'geometric mean':48}{cells(map(geometric_mean, zip(*ratios, strict=True)))}")


if __name__ == "__main__":
    main()
