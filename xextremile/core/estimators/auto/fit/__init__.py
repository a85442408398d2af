"""What fits `auto`. `procedure` is in charge, and `tuning` has every tuned constant.

choices
    The form of the mean, and its views.
branch
    The one loop that fits y or its fourth root.
mean_fitter, kernel_mean, seasonal_mean, neural_mean
    The interface through which that loop fits a mean, and its forms.
candidates, evidence, gaussian_process
    For the kernel mean: each view's marginal likelihood, its weight, and the solution.
perceptron_training
    For the neural mean: the training of its perceptrons.
extrapolation, scale, residuals, chances
    The other steps of the loop.
effects
    The slopes of covariates that shift or scale y.
regions, sharing, pooling
    What a cell borrows from the donor cells of its map.
"""
