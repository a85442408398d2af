"""What a saved model of `auto` runs. It imports nothing from `fit`.

Every formula and number here is part of the file format, and is never tuned. To change one, store
it in the `Recipe`, with the present value as the default for files that lack it.

parameters
    What a fit stores.
views, kernels
    Ways to look at a curve, and the covariances that they give.
tails, atoms
    The smooth law of a sample, and the chance of a value on a bound.
branch, seasonal
    The mean and the scale: of a Gaussian process, and of a regression on harmonics.
effects
    Covariates that shift or scale y.
extrapolation
    How far the mean follows a curve beyond those of training.
model, posterior, intervals
    From the parameters to distributions, standard errors and confidence intervals.
"""
