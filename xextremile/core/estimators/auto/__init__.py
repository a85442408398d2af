"""`auto`: y = mean(x) + scale(x) * residual, in y's own units and, if y is skewed, its fourth root.

The mean is a Gaussian process whose kernel is a weighted sum over views of the predictors.

What answers a query, and reads no tuned constant:

parameters
    What a fit stores.
views, kernels
    Ways to look at a curve, and the similarities that they give.
evaluate, posterior, intervals
    From the parameters to answers.

What fits, in its order, with `fit` in charge:

choices
    The views that are tried.
candidates, evidence
    How well each view explains y, and how much weight it gets.
mean, scale, residuals, branch
    The three parts of the model, and their fit to y or to its fourth root.
lessons, sharing, pooling
    What a cell takes from the rest of its map.
"""
