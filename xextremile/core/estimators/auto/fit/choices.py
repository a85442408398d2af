"""What a new fit chooses before it sees any value: its form of the mean, views and prior."""

from ....engine.fit_inputs import Settings
from ..answer.parameters import Recipe
from ..answer.views import View
from . import tuning
from .kernel_mean import KernelFitter
from .mean_fitter import MeanFitter
from .neural_mean import NeuralFitter
from .seasonal_mean import SeasonalFitter

# By the names in `answer.forms.MEANS`.
FITTERS: dict[str, type[MeanFitter]] = {
    "kernel": KernelFitter,
    "seasonal": SeasonalFitter,
    "neural": NeuralFitter,
}


def choose_mean_form(settings: Settings) -> str:
    """Choose the form of the mean. Nothing else in `auto` asks whether a fit is seasonal."""
    if not settings.options.seasonal:
        return "kernel"
    return "neural" if settings.n_samples >= tuning.FEWEST_FOR_PERCEPTRONS else "seasonal"


def choose_views(settings: Settings) -> tuple[tuple[int, View], ...]:
    """List all the views of a fit, each with the number of its predictor. An effect has none."""
    features = settings.features
    fitter = FITTERS[choose_mean_form(settings)]
    effects = features.covariate_owners[list(settings.effect_points)]
    return tuple(
        (number, view)
        for number, predictor in enumerate(features.predictors)
        if number not in effects
        for view in fitter.views(predictor)
    )


def choose_recipe(settings: Settings) -> Recipe:
    """Make all the choices that the cells of a fit share."""
    kinds = [kind for _, kind in settings.options.effects]
    prior = tuning.TAIL_PRIOR
    if kinds:
        prior = prior._replace(shape=tuning.TAIL_SHAPE_BY_EFFECT[kinds[0]])
    return Recipe(
        mean_form=choose_mean_form(settings),
        views=choose_views(settings),
        tail_prior=prior,
        noise_limits=tuning.NOISE_LIMITS,
        n_effects=len(kinds),
        most_inducing=tuning.MOST_INDUCING_POINTS,
    )
