"""One run for each independent block, side by side, with one history for them all."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from optmodel.solvers.kernels import Monitor
from optmodel.solvers.outcome import Outcome
from optmodel.solvers.presolve.blocks import Block, join, shared_constant
from optmodel.solvers.qp import QP
from optmodel.solvers.settings import Settings

_DOMINANT = 0.7  # of all entries; such a block makes better use of the threads by itself


def solve_in_blocks(
    qp: QP,
    blocks: Sequence[Block],
    run: Callable[[QP, Settings, Monitor], Outcome],
    settings: Settings,
    monitor: Monitor,
) -> Outcome:
    """`run` each block, and join the claims."""
    is_even = blocks[0].entries < _DOMINANT * sum(block.entries for block in blocks)
    workers = min(settings.threads, len(blocks)) if is_even else 1
    settings = replace(settings, thread_limit=settings.threads // workers)
    monitors = [monitor.silent() for _ in blocks]

    def run_block(block: Block, own: Monitor) -> Outcome:
        return replace(run(block.of(qp), settings, own), memory=None)

    with ThreadPoolExecutor(workers) as pool:
        try:
            if workers > 1:
                futures = [pool.submit(run_block, *pair) for pair in zip(blocks, monitors, strict=True)]
                outcomes = list(map(_result, futures))
            else:
                outcomes = list(map(run_block, blocks, monitors))
        finally:
            for own in monitors:
                own.deadline = 0  # so that Ctrl-C ends the other threads too
    _record(monitor, [list(own) for own in monitors if len(own)], (len(blocks) - 1) * shared_constant(qp))
    return join(qp, blocks, outcomes)


def _result(future: Future[Outcome]) -> Outcome:
    """Wake now and then: an editor's interrupt is no real signal, and would not end a plain wait."""
    while not wait([future], 0.05).done:
        pass
    return future.result()


def _record(
    monitor: Monitor, histories: list[list[tuple[int, float, float, float, float]]], excess: float
) -> None:
    """Row k adds up the blocks' objectives, and takes their worst errors, after at most k iterations each."""
    for k in range(max(map(len, histories), default=0)):
        rows = np.array([history[min(k, len(history) - 1)] for history in histories])
        monitor.record(k, rows[:, 1].sum() - excess, *rows[:, 2:].max(axis=0))
