"""Every tuned constant of a fit of `auto`, with its reason. No saved model reads one.

The development tasks in benchmarks/ chose them. Any release may change them.
"""

import numpy as np

from ..answer.tails import Prior

# The fourth root, for skewed curves and skewed y.
LEAST_SKEWNESS = 0.5  # Values with less are not worth a second fit.
ROOT_LINEAR_RANGE = 0.1  # Of the mean distance from its start. With less, the lowest are outliers.
# The power of the likelihood that the CRPS stands for. It is like a root mean square, so half.
CRPS_TEMPERING = 0.5
LEAST_TRANSFORM_SHARE = 1e-3  # Less changes no answer, and queries can skip the branch.

# The weights of the views. A penalty is the noise's variance over the signal's.
MOST_INDUCING_POINTS = 500  # The work grows with their cube. More gained nothing on simulations.
LOG10_PENALTIES = np.linspace(-7, 2.5, 20)  # From spectra without noise to almost no signal.
# Log prior lost for each power of ten below 1. On wide curves all small penalties fit alike, and
# must not add up to evidence.
SMALL_PENALTY_COST = 0.2
# By kind of view. Persistence is the commonest signal in weather. The steps between points matter
# only for spectra, and the least weight on them makes the band of a derivative very wide.
VIEW_LOG_PRIORS = {"last": 1.0, "smooth steps": -4.0}
# That a covariate's slope is straight, or that one of several curves says nothing, as most added
# predictors do. For a curve on its own the odds are even.
NULL_LOG_ODDS = 2.0
SIGNAL_SHRINKAGE = 0.5  # Held-out scores on short records favour less signal than the posterior's.
LEAST_VIEW_SHARE = 1e-4  # Less changes no answer, and queries can skip the view.
SAMPLES_PER_JOINT_STEP = 100  # On fewer, fitting the weights together only adds noise.
# Each view's weight before those steps, times the number of samples. A step multiplies, so it
# cannot revive a weight of zero. And on few samples, a view may carry this much unnoticed.
STARTING_WEIGHT = 4.0
VIEW_FREEDOM_COST = 1.0  # The degrees of freedom that a step charges, so that idle views fade.
LEAST_SUBSET_SIZE = 12  # Beyond the covariates. Fewer samples say nothing about a kernel.

# The mean.
NOISE_LIMITS = 0.2, 5.0  # Of a sample's noise variance over the usual, so that none decides all.
# A covariate that alone has a larger squared t statistic is not shrunk. A curve that shares its
# trend could otherwise take half of it, and would not carry that half forward.
CLEAR_MARGINAL_T_SQUARED = 4.0
LEAST_SLOPE_PRIOR = 0.05  # Its variance over the estimate's, so that no slope is shrunk to nothing.
# A slope that looked like nothing in training may still matter far beyond it.
LEAST_SLOPE_FREEDOM = 0.25
OFF_BOUND_RIDGE = 5.0  # In samples. It steadies the line through the few outcomes off a bound.

# Beyond the training curves. A reach is a share of the range of the fitted means.
DOUBTFUL_T = 2.0  # A held-out correlation with a smaller t statistic may be chance.
LEAST_REACH = 0.1  # Curves leave the range by chance, and the mean must have no kink there.
REACH_BY_WORST_ERROR = 0.15  # A mean that once missed by its whole range goes a quarter beyond.
MOST_REACH_OF_ROOT = 0.5  # Undoing the fourth root multiplies any excess by four.

# The scale. Its slopes are for each standard deviation of a term.
SCALE_SLOPES = np.linspace(-1.2, 1.2, 25)  # The grid spans four prior standard deviations.
SCALE_PRIOR_SD = 0.3  # Scales seldom change by over a third for each standard deviation.
CONSTANT_SCALE_LOG_ODDS = 1.0  # It is favoured, since a tail multiplies any error in the scale.
SCALE_REACH = 3.0  # In standard deviations. Beyond, there are no data, and the scale stays.
SHARE_UNDER_FLOOR = 0.05  # Of the samples. Fewer cannot vouch for a scale that is far smaller.
# The widest central 98% range, over the training range of y and of its fourth root. The scale
# levels off at half as much again.
WIDEST_RANGE = 1.25, 0.75
USUAL_SCALES = 1.3  # Up to this, a scale is not far from that of most samples.
ENSEMBLE_SPREAD_ODDS = 10.0  # An ensemble's spread is meant to raise the scale, even steeply.
SCALE_ROUNDS = 2  # The second finds a second term.

# The chance of a bound. The precisions are of its log odds' slopes, for each standard deviation.
CHANCE_TERM_PRECISIONS = 0.25, 4.0  # From seasons that never have the event, to a mild influence.
CHANCE_TERM_LOG_ODDS = 2.0  # The evidence by which the terms must beat the mean alone.

TAIL_PRIOR = Prior(shape_spread=0.3)  # With less, intervals miss heavy tails too often.

# With effects, the kind says more. What shifts is mostly a temperature, and what scales is rain.
TAIL_SHAPE_BY_EFFECT = {"shift": -0.11, "scale": 0.02}
# Factors of the variances for intervals. With these, 90% intervals cover that on simulations.
SCALE_VARIANCE_INFLATION = 2.0  # The scale may lack a term.
# The weights of the views are themselves in doubt. Along a smooth derivative, though, the rough
# views' prior variance is mostly not called for. The second values are for weights that were
# fitted together, which already hold some of every view.
MEAN_VARIANCE_INFLATION = 1.2, 1.0
SLOPE_VARIANCE_INFLATION = 0.9, 0.6

# Seasonal fits. Six of the tasks in benchmarks/windows.py chose these, and the harmonics.
STARTING_PENALTY = 0.1  # For each sample. The first step starts from a mild ridge.
PENALTY_STEPS = 4  # More would switch weak terms off altogether, which scores worse.
SEASONAL_FOLDS = 10  # Each held-out fit then has nine tenths of the years.
LEAST_ERROR = 0.03  # Of the mean error. Snow has none in summer, and the scale must stay positive.

# The nonlinear part. The development tasks in benchmarks/drivers.py chose these.
FEWEST_FOR_PERCEPTRONS = 1000  # Samples. On fewer, they never beat the regression.
PERCEPTRON_STEPS = 500  # More steps only learn the training years by heart.
PERCEPTRON_BATCH = 192  # Samples in a step. Fewer take hardly less time.
LEARNING_RATE = 0.01  # At its peak. Twice as much scored 1% worse.
WEIGHT_DECAY = 0.5  # Half or twice as much scored a little worse.
# The inputs' variances are evened out halfway. In full, the least of them would only add noise.
WHITENING_RIDGE = 0.1
WHITENING_POWER = 0.25
FIRST_LOOK = 0.2  # The share of the steps after which perceptrons that show no gain are given up.
# A held-out gain with a smaller t statistic may be chance. At twice this it is clear.
CHANCE_T = 1.5
# Held-out shifts come from one perceptron. The average of all is less noisy, and deserves more.
ENSEMBLE_GAIN = 2.0

# Sharing: which donors count.
NEAR_SHARE = 0.25  # Of the donors. Their distance is the bandwidth, so that a region is not local.
FEWEST_NEAR = 8  # A small network is one region.
# The difference in L-skewness, times the root of n, at which a donor's weight is 1 / e. That is
# three and a half standard errors for normal samples.
ODD_SKEWNESS = 2.2
CLEAR_SKEWNESS = 2.0  # In standard errors. Such a cell tries its root, whatever its region does.
# Two cells' statistics correlate as this power of the squared correlation of their y.
EVIDENCE_CORRELATION_POWER = 3  # Evidence depends on the curves too, so it is less alike.
TAIL_CORRELATION_POWER = 20  # The shapes of two samples are far less alike than their values.
MOST_REGIONAL_EVIDENCE = 2.0  # In cells, so that a cell's own data can overrule the map.

# Sharing: the distribution of the residuals.
FEWEST_TO_POOL = 8  # Samples off the bounds. Fewer have no shape to compare.
REGIONAL_DRAWS_FACTOR = 4.0  # Pooled samples allow a tail to be fitted this much further out.
# The effective number of cells from which that further fit may also make a tail heavier. From
# fewer, its errors are mostly on the heavy side.
CELLS_FOR_A_HEAVIER_TAIL = 3.0
# A cell keeps n^-this of its own distribution in a region of n cells, so copies of it teach it
# nothing.
OWN_DISTRIBUTION_DECAY = 10.0
# Sampling variances, times n. A normal distribution has 0.19, 0.09 and 0.5, and rain has more.
L_RATIO_VARIANCES = 0.4, 0.2  # Of the L-skewness and the L-kurtosis.
LOG_SPREAD_VARIANCE = 0.6
# How fast a donor's weight falls with its squared discordancy, in a heterogeneous region. With
# less, a map's light tails learn from its heavy ones.
DISCORDANCY_RATE = 2.0
OUTLYING_SLOPE = 3.0  # In standard errors. Beyond, a cell keeps ever more of its own effect.
OUTLYING_SPREAD = 2.0  # In the donors' standard deviations. Beyond, a cell borrows ever less.
