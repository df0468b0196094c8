"""Heavy solves on two cores against one, and two of them side by side at default settings.

python -m benchmarks.cores [--only NAME ...] [--rounds 2]

"Side by side" is the slower of two processes that start the same solve together, over one core's time.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.timing import best_time, geometric_mean
from tests.support.applications import APPLICATIONS, application
from tests.support.trials import optmodel

# A 3-D grid, an image and a scenario problem, at sizes that take us a second or more.
HEAVY = {"obstacle_3d": 31, "denoising": 230, "cvar": (250, 8000)}


def timed(case, barrier=None, **options):
    solve = optmodel(case, **options)
    if barrier:
        barrier.wait()
    read, seconds = best_time(solve, 1)
    if not read().solves(case):
        raise SystemExit(f"{case.name} was not solved")
    return seconds, read().x


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--only", nargs="+", choices=APPLICATIONS, metavar="NAME", help=", ".join(APPLICATIONS)
    )
    parser.add_argument("--rounds", type=int, default=1)
    arguments = parser.parse_args()
    print(f"{'':17}{'one core, s':>12}{'two, s':>8}{'speed-up':>10}{'same bits':>11}{'side by side':>14}")
    context, ratios = multiprocessing.get_context("spawn"), []
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        for name in arguments.only or HEAVY:
            case, turns, same = application(name, HEAVY.get(name, "large")), [], True
            for _ in range(arguments.rounds):
                (one, x), (two, other_x) = (timed(case, threads=threads) for threads in (1, 2))
                pair = pool.map(timed, [case] * 2, [manager.Barrier(2)] * 2)
                turns.append((one, two, max(seconds for seconds, _ in pair)))
                same &= np.array_equal(x, other_x)
            one, two, beside = np.min(turns, axis=0)
            ratios.append((one / two, beside / one))
            cells = f"{one:12.2f}{two:8.2f}{one / two:10.2f}{'yes' if same else 'NO':>11}{beside / one:14.2f}"
            print(f"{name:17}{cells}", flush=True)
    speed_up, beside = map(geometric_mean, zip(*ratios, strict=True))
    print(f"{'geometric mean':37}{speed_up:10.2f}{beside:25.2f}")


if __name__ == "__main__":
    main()
