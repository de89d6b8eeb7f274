"""Every number that decides what the default selects, in the order in which they are used.

Gains are in nats. `python -m benchmarks.ablation` removes each in turn and shows what is lost.
"""

# ---- Screening, and links within one step (screening.py, same_step.py)

PAST_STEPS = 3
"""How many past values of each series a same-step link is measured beside."""
ASYMMETRY = 0.1
"""A cause's link must gain this share of itself more from the target's past than from its own.
If its own past adds as much as this, it is taken for a sibling under a hidden cause."""
STRONG_LINK = 0.1
"""A stronger link than this is clear enough to be oriented without help. It needs no more
asymmetry than one of this size, and gets the same step only if it is then a cause."""
FORETOLD = 0.2
"""The target's past foretells no cause by more than this share of the link or its asymmetry."""
FORETOLD_NATS = 0.01
"""What the target's past may tell of a lesser cause besides, since it also remembers the rain."""
BRIEFER = 0.6
"""A store remembers longer than its input, which has under this share of the store's memory."""
LITTLE_MEMORY = 0.15
"""A series with under this share of the target's memory cannot be a store like it."""
SHOWERY_SKEWNESS, SHOWERY_MEMORY = 1.0, 0.3
"""Nor can one that comes in bursts and is soon forgotten. Daily rain remembers up to 0.25 nats,
and rivers 0.5 or more."""
SECOND_READING = 0.05
"""A strongly linked series only follows the target if its past tells under this share as much."""

# ---- Lags and memories (windows.py)

LEAST_WINDOW = 3
"""Lags that are searched even if screening sees nothing there, since it misses weak drivers."""
LONGEST_WINDOW, LONGEST_WINDOW_DAYS, MOST_LAGS = 12, 2, 48
"""Lags are screened up to 12 steps, or to two days at a short step, but never beyond 48 steps."""
ROWS_PER_LAG = 25
"""A short record gets fewer lags, since each further one dilutes the test."""
LAG_GAIN = 0.005
"""What a lag must add to lengthen the window. In a long record all lags are significant.
Beside a strong candidate it must reach the floor."""
HALF_LIVES = (3, 10, 40, 160, 640, 2560)
"""In steps: of the fading means that stand for all that is older than the lags."""
MEMORY_DAYS = (40, 365)
"""The half-lives go on until a soil's 40 days are reached, and none is longer than a year."""

# ---- The regression (regression.py, terms.py)

ROWS_PER_TERM = 4
"""Curves and products are added only while each term has this many rows."""
AMPLE_ROWS = 150
"""With so many rows, half of the curves that there is room for are always fitted, and the tests
for nonlinear links get about half of their weight. With fewer rows, both cost much power."""
INTERACTING_DRIVERS, INTERACTING_LAGS = 3, 3
"""The first drivers are multiplied with each other and with candidates, at their first lags."""
THRESHOLDS = (0.2, 0.4, 0.6, 0.8)
"""The quantiles of one driver at which another may switch on or off."""
DRIVERS_WITH_STATE = 5
"""The first drivers may act differently by season, and by the target's level and trend."""
FALSE_TERMS = 0.2
"""How many useless memories and products may enter by chance, on average, with each driver."""
LEAST_NEW_VARIANCE = 1e-3
"""A term with less than this share of its variance left would mostly fit single rows."""

# ---- The test (estimator.py, significance.py)

LINEAR_TEST, RANK_TEST, CURVE_TEST, SPREAD_TEST, PRODUCT_TEST = 0.5, 0.15, 0.125, 0.125, 0.1
"""Each test's share of the combined p-value. Weak drivers are mostly linear, so that gets half."""
VOLATILITY_STEPS = (1, 4, 16)
"""Errors come in bursts. A driver of their size must add to their means over so many steps."""
AUTOCORRELATION_LEVEL, AUTOCORRELATION_STEPS = 0.1, 200
"""The test is made stricter if the errors are autocorrelated, at this level and up to this lag."""
SLOW_WAVES = 4
"""Waves of up to so many half cycles in the record are allowed for one by one, as a trend is."""
CHANCE_EXCESS = 24
"""Over the number of rows: how far chance alone raises a correction of the test above 1."""
UNSTEADY, BURST_STEPS = (1.5, 2.5), 4
"""Between these standard scores, the test comes to assume that the errors' variance changes.
Bursts are large errors within so many steps of each other."""
LEAST_PROBABILITY = 0.02
"""A linear fit of a class can give it no chance at all, which would make the TE infinite."""

# ---- The gain on held-out rows (`Folds` in regression.py, estimator.py)

FOLDS = 5
"""The stretches of the record that are left out in turn."""
RIDGE = 0.1
"""As a share of a term's own sum of squares. It keeps a rare product from running wild."""
PART_ROWS = 100
"""A season or a state with this many rows is enough for a driver to matter in."""
PART_SHARE = 0.25
"""That is looked into if it has this share of the floor in all the rows. It only saves time."""

# ---- Adding and dropping (relevance.py)

ENTRY_LENIENCY = 10
"""A driver may be masked until another is in, so it enters at ten times the level it stays at."""
SHORTLIST = 200
"""After so weak an entry, only this many rivals are scored again. It only saves time."""
SLIGHT_GAIN = 0.1
"""A third or later driver that adds under this share is followed by a short round, likewise."""
USUAL_FLOOR = 0.015
FLOOR = (0.0, 0.15, 0.6, 2.0), (0.0, USUAL_FLOOR, 0.025, 0.05)
"""Beside drivers that explain the first row's nats, a gain must reach the second row's. No fit of
a river is exact, and any correlate of a strong driver makes up for a little of its misfit."""
ALLOWANCE = 5
"""Over the number of rows: what chance takes from a held-out gain. The floor is eased by it."""

# ---- The last checks (relevance.py, ../repeat_search.py)

RIVAL_CORRELATION, RIVALS, REFITTED_RIVALS = 0.5, 8, 4
"""The series most like a driver are tried in its place, and the best of them fitted in full."""
LEAST_CORRELATION = 0.3
"""Series that are less correlated than this are not looked at as being alike."""
SUPPRESSOR = 0.12
"""A series only corrects a driver if, alone, it explains under this share of what it does beside
that one. Markets and networks of gauges are full of these: they cancel a common factor."""
SHARED_LINK, SHARED_NATS = 0.4, 0.015
"""At lags from 1, a hidden cause gives up to this share of its same-step link, or these nats."""
FORMULA_ERROR, FORMULA_INPUTS, FORMULA_HARMONICS = 0.01, 2, 3
"""A series is computed from one or two others if they and the season leave under 1% of it."""
CHECKED_CAUSES = 24
"""Beside given lags, so many possible same-step causes are searched. It only saves time."""
