"""What fits `auto`. `procedure` is in charge, and `tuning` has every tuned constant.

choices
    The views that are tried.
candidates, evidence
    Each view's marginal likelihood, and the weight that it gets.
mean, extrapolation, scale, residuals, branch
    The parts of the model, and their fit to y or to its fourth root.
seasonal
    The same for samples from all round the year.
effects
    The slopes of covariates that shift or scale y.
regions, sharing, pooling
    What a cell borrows from the donor cells of its map.
"""
