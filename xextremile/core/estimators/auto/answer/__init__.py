"""What a saved model of `auto` runs. It imports nothing from `fit`.

Every formula and number here is part of the file format, and is never tuned. To change one, store
it in the `Recipe`, with the present value as the default for files that lack it.

parameters
    What a fit stores.
views, input_space
    Ways to look at a curve, and the covariances that they give.
tails, atoms
    The smooth distribution of a sample, and the chance of a value on a bound.
mean, kernel_mean, seasonal_mean, neural_mean, forms
    The interface of the mean, its forms, and the table that lists them.
branch
    A mean of any form, with its limits and its scale.
effects
    Covariates that shift or scale y.
extrapolation
    How far the mean follows a curve beyond those of training.
outcome, gaps
    How the bounds of y enter, and what a curve's gaps add to the scale.
model, derivative, intervals
    From the parameters to distributions, standard errors and confidence intervals.
"""
