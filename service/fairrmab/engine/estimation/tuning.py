"""Every constant that was chosen for how well `fair-plus` learns. docs/learning.md lists them.

Those that only bound work or rounding stay with their code.
"""

import numpy as np

# Exploring. The formula for optimism holds up to a factor for an arm's own doubt, and one for its class's.
OWN_OPTIMISM = 0.35
SHARED_OPTIMISM = 0.6
MAVERICK_HORIZON = 1.5  # times the horizon, in the bonus for the chance of being a maverick
FIRST_HORIZON = 20  # steps
FOLLOW_UP = 20.0  # times the variance of what a call does: the worth of calling again to see
LEAN = 2.75  # times the doubt about what a call does: the worth of having waited as long as a rota would take

# Pooling.
FIRM = 30.0  # how many observations a first guess weighs, where it should last
LOOSE = 3.0  # and where it should not
STARTING_COUNT = 1.0  # weight of the guess that the action changes nothing, and below that of the uniform row
STRENGTHS = np.geomspace(1, 4**7, 8)  # the grid for a Dirichlet prior's strength, in observations
MAVERICK_SHARES = np.array([0.0005, 0.003, 0.02, 0.06, 0.25])  # each as likely as the next before any data
MAVERICK_STRENGTH = 2.0  # around the uniform row
CARRY_OVER = 0.5  # the prior mean of how much of an arm's idle rows shows in its active ones
GROWTH = 1.1  # of the data, after which plans are made and constants fitted again
STEADY_FROM = 3000  # observations, below which constants are fitted for every plan

# Rewards. Variances are in units of the variance of all rewards seen.
SPREADS = np.geomspace(0.005, 2, 12) ** 2  # the grid for the variances between arms and between classes
CORRELATIONS = np.array([0, 0.3, 0.6, 0.8, 0.9, 0.97, 0.995])  # the grid for what an arm's states and actions share
MOST_STRAYS = 3  # on each side
FAR = 10.0  # how far outside the other rewards a stray lies, in their ranges

# Features.
SIZES = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6]) ** 2  # variances of effects
SIZE_CHANCES = np.array([0.7, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05])
ID_LIKE = 0.9  # distinct values per arm, above which a text feature is left out
ID_LIKE_FROM = 30  # arms

# Reach.
REACHES = np.array([0.005, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.995])
WORTH_TRYING = 0.15  # Below this reach an arm is advised only for its promise.
LEAST_STREAK = 4  # failures in a row, before an arm with a promise is called unreachable
MOST_TRIES = 31  # Longer records are scaled down to this many, which also lets them change.
CHANGE_CHANCE = 0.004  # that a run of failures began with a change
NEW_REACH = np.array([0.5, *[0.05] * 10])  # after a change

# The account of whole trails. Its priors are in log chances.
LEAST_STEPS, MOST_STEPS = 64, 512  # that a trail keeps
ROW_SPREAD = 0.5  # the deviation between classes that both actions of a state share
ACTION_SPREAD = 0.3  # and each action's own
STICKINESS = 0.5  # States that tend to last are likelier than the alternating ones that long gaps fit as well.
LEVEL_SPREAD = -0.7  # its log, give or take 1
SLIP_ODDS = -2.0  # their log, give or take 1
RUNNING_SHARE = 1 / 3  # of the steps, that a chain on the last report needs seen at both ends
PLAIN_EVIDENCE = 4.5  # log odds, as of three standard errors

# Wear.
BITES = np.geomspace(0.1, 3.2, 6)  # rate × keep
KEEPS = np.array([0.2, 0.5, 0.7, 0.85, 0.95])  # the part of a load that is left after a step
TIRING = 3.0  # times the wear, in the index: a call does less, and also tires the arm for later ones

# Stages.
KNOTS = np.array([0, 2, 5, 10, 16, 24, 36, 52, 104])  # steps since joining

# Ranking.
PUSH = 0.06  # of the spread of the index, per unit of lateness
CAP_TIES = 0.01  # of what its cap takes off an index, which is given back
LEAST_GAIN = 1e-4  # of the largest; below this, acting is not expected to help
FALLS_SHORT = 0.15  # of the LP's gain over chance. If the index would miss more, the LP's own policy is followed.
