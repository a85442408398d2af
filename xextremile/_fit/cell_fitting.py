"""This module carries out the plan of a fit, block by block, and builds the fitted state."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import xarray as xr

from .._align.result_coords import assign_new_dims, derived, description, tau_coordinate
from .._parallel import split_fit
from .._parallel.block_graphs import run
from .._parallel.block_jobs import Job, Operand, is_lazy
from ..core.arrays import Arrays
from ..core.engine.fit_context import Fit
from ..core.engine.fit_inputs import read_inputs
from ..core.engine.pipelines import Pipeline
from ..core.status import explain_failure, too_few
from . import donor_cells
from .absent_predictors import describe_absences
from .block_schema import Schema
from .fit_plan import FitPlan
from .fitted_state import SETTINGS, describe
from .training_data import component_numbers, reserved_names


def run_fit(plan: FitPlan) -> xr.Dataset:
    """Fit every cell, and return the Dataset that `State` reads. It is lazy if the inputs are."""
    training = plan.training
    regression = plan.regression
    schema = plan.schema()
    coords = training.coords(reserved_names(training, regression))
    variables = training.variables
    donors: dict[str, Operand] = {}
    if plan.options.share_across:
        variables, donors = donor_cells.prepare(
            schema, donor_cells.DonorPass(regression), variables, xr.Dataset(coords=coords)
        )

    results = fit_cells(schema, variables, donors)

    kind = regression.estimator.abilities.kind
    results["fitted"].attrs = derived(f"fitted {kind}", description(training.labels[1], "y"))
    inputs = {name: variable for name, variable in variables.items() if name not in results}
    if is_lazy(results["status"]):
        inputs = {name: _chunk_like(array, results["status"]) for name, array in inputs.items()}
    labels = component_numbers(schema) | {"tau": tau_coordinate(plan.options.tau, kind)}
    settings = describe(
        regression,
        training.layout,
        training.component_dim,
        plan.scalar_tau,
        plan.timing,
        plan.independence,
    )
    return xr.Dataset(inputs | results, assign_new_dims(coords, labels), {SETTINGS: settings})


@dataclass(frozen=True)
class BlockFit:
    """This is what a fit does with one block of cells, whether the block is eager or lazy."""

    pipeline: Pipeline
    n_samples: int
    has_cells: bool
    absences: str = ""  # The predictors that some samples lack, for the message of a failure.

    def run(self, block: Arrays) -> Arrays:
        """Screen the cells, run the estimator's stages on each batch, and collect the results."""
        report, fits = self.pipeline.start(read_inputs(block, self.pipeline.settings))
        return self.collect(report, (self.pipeline.finish(fit) for fit in fits))

    def collect(self, report: Arrays, fits: Iterable[Fit]) -> Arrays:
        """Gather the results. A model without cells raises where a cell would get a status."""
        if not self.has_cells and report["status"].item():
            settings = self.pipeline.settings
            raise ValueError(
                explain_failure(
                    report, settings.min_samples, settings.options.max_missing, self.absences
                )
            )
        return self.pipeline.collect(report, fits, self.n_samples)


def fit_cells(
    schema: Schema,
    variables: Mapping[str, xr.Variable],
    donors: Mapping[str, Operand] | None = None,
) -> dict[str, xr.Variable]:
    """Run the schema's pipeline on every cell, and return its fields with their labels."""
    pipeline = schema.pipeline
    layout = schema.layout
    n_samples = schema.n_samples
    if not layout.cell and n_samples < schema.settings.min_samples:
        raise ValueError(too_few(n_samples, schema.settings.min_samples))
    absences = ""
    if not layout.cell and not any(map(is_lazy, variables.values())):
        absences = describe_absences(variables, layout, schema.settings.options.max_missing)
    block_fit = BlockFit(pipeline, n_samples, bool(layout.cell), absences)

    # With few cells and many samples, the samples of one block are spread over several tasks.
    first = variables[layout.inputs[0].variable]
    chunks = first.chunksizes if is_lazy(first) else {}
    n_sample_chunks = math.prod(len(chunks.get(dim, [n_samples])) for dim in layout.sample)
    n_parts = split_fit.count_parts(n_samples, schema.n_cells, n_sample_chunks)
    add_tasks = None
    if n_parts > 1:
        add_tasks = partial(split_fit.add_tasks, pipeline, n_parts, block_fit.collect)

    outputs = schema.outputs(pipeline.fields)
    operands = schema.operands(variables, {}) | dict(donors or {})
    job = Job("fit", block_fit.run, outputs, schema.cost(outputs), add_tasks)
    results = run(job, operands, schema.loop(operands))
    return schema.labelled(results, pipeline.fields, variables["response"].attrs)


def _chunk_like(variable: xr.Variable, status: xr.Variable) -> xr.Variable:
    """Give an input the chunks that the fit read, so that saving the model reads each once."""
    if not variable.dims:
        return variable
    return variable.chunk({dim: status.chunksizes.get(dim, -1) for dim in variable.dims})
