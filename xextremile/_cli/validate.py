"""``xextremile validate``."""

import argparse

import numpy as np

from .._io import atomic, cf
from .._io.paths import PathLike
from .._model.models import open_model
from ..core.evaluation.significance import FALSE_DISCOVERY_RATE, discoveries
from . import shared
from .running import runner


def _require_scores(written: PathLike) -> None:
    with shared.reopened(written) as scores:
        if not scores["n_held_out"].values.any():
            raise ValueError("No fold of any cell could be fitted. Use more --folds.")


def run(arguments: argparse.Namespace) -> None:
    form = shared.checked_output(arguments, [arguments.model, *filter(None, [arguments.at_file])])
    model = open_model(arguments.model, chunks={})
    at = shared.thresholds("--at", arguments.at, arguments.at_file)
    scores = model.validate(arguments.folds, forward=arguments.forward, at=at)
    with runner(arguments.workers, arguments.scheduler) as compute:
        stored, _ = cf.encode(scores, "xextremile held-out scores")
        atomic.write(stored, arguments.output, form, run=compute, check=_require_scores)
    name = "crps_skill" if "crps_skill" in scores else "quantile_skill"
    with shared.reopened(arguments.output) as written:
        skill, p_values = written[name].values, written["p_value"].values
        terciles = written["rps_skill"].values if "rps_skill" in written else np.zeros(0)
    skill = skill[np.isfinite(skill)]
    median = f"{np.median(skill):.2f}" if skill.size else "undefined"
    cells = shared.counted(int(np.isfinite(p_values).sum()), "cell")
    print(
        f"Wrote {arguments.output}. The median {name} is {median}. Of {cells}, "
        f"{discoveries(p_values).sum()} beat climatology at a false discovery rate of "
        f"{FALSE_DISCOVERY_RATE:.0%}."
    )
    if np.isfinite(terciles).any():
        print(f"For terciles, the median rps_skill is {np.nanmedian(terciles):.2f}.")
