"""Data and timing that the benchmarks share."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

LEVELS = np.arange(1, 10) / 10


def red_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """AR(1) along the last axis, with a day-to-day correlation of 0.8, much like temperature."""
    values = rng.standard_normal(shape)
    for day in range(1, shape[-1]):
        values[..., day] = 0.8 * values[..., day - 1] + 0.6 * values[..., day]
    return values


def seasons(cells: int, seed: int = 0) -> tuple[xr.DataArray, xr.DataArray]:
    """60 red-noise curves of 90 days a cell, and a response that depends on their last month."""
    rng = np.random.default_rng(seed)
    curves = xr.DataArray(red_noise(rng, (cells, 60, 90)), dims=("cell", "year", "day"))
    return curves, curves[..., -30:].mean("day") + 0.5 * rng.standard_normal((cells, 60))


def times_in_turn(*tasks: Callable[[], Any], rounds: int = 9) -> np.ndarray:
    """Seconds as (task, round). The tasks take turns, so that a slow spell affects all alike."""
    times = np.empty((rounds, len(tasks)))
    for turn, which in np.ndindex(times.shape):
        start = time.perf_counter()
        tasks[which]()
        times[turn, which] = time.perf_counter() - start
    return times.T


def ratio(times: np.ndarray, yardstick: np.ndarray) -> float:
    """The median over the rounds, which on a shared host is steadier than a ratio of best times."""
    return float(np.median(times / yardstick))


def peak_memory() -> int:
    """The most bytes that this process has held. It needs Linux."""
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """In Markdown, each row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_ratios(title: str, scores: dict[str, dict[str, np.ndarray]], ours: list[str]) -> None:
    """Our pairs of scores on each task, over the best of everyone else's."""
    rows = []
    ratios = []
    for task, of_each in scores.items():
        peers = {name: pair for name, pair in of_each.items() if name not in ours}
        ratios.append(np.array([of_each[name] for name in ours]) / np.min([*peers.values()], 0))
        rows.append((task, min(peers, key=lambda name: peers[name][0])))
    if ratios:
        rows += [("geometric mean", ""), ("worst", "")]
        ratios += [np.exp(np.mean(np.log(ratios), axis=0)), np.max(ratios, axis=0)]
        header = title, "best peer", *ours, *(f"{name}, level 0.95" for name in ours)
        figures = ([f"{value:.3f}" for value in own.T.ravel()] for own in ratios)
        print_table(header, ([*row, *own] for row, own in zip(rows, figures, strict=True)))
