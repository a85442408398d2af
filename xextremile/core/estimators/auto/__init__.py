"""`auto`: y = mean(x) + scale(x) * residual, in y's own units and, if y is skewed, its fourth root.

The mean is a Gaussian process whose kernel is a weighted sum over views of the predictors.
`fit` finds the parameters, and may change in any release. `answer` is all that a saved model runs.
"""
