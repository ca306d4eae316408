"""The largest inputs accepted. Beyond them jaxomni refuses at once; see docs/caveats.md."""

PERIODS = 5_000
EXACT_PERIODS = 104  # of the cone solver
# periods × factors × (10 + max_delay + rows of A, + factors / 10 in the general form)
EXACT_SIZE = 1_500_000
SPLITTING_PERIODS = 400
# rows × factors, and rows × decisions × the longest lead time
SPLITTING_SIZE = 10_000_000
PLAN_PERIODS = 400
IMPULSE_ENTRIES = 250_000  # periods × lags
FACTORS = 1_500
POINTS, LANES, NETWORK_FACTORS = 500, 2_000, 21_000
NETWORK_SIZE = 150_000  # of its robust rule: periods × factors × (lanes + 4 × points)
DENSE_ENTRIES = 50_000_000
LEAD_TIME = 60
LIFE = 100  # unless nothing can expire within the horizon
COUNT = 1_000_000  # a mean of count demand
PATHS = 2_000_000_000
BOUND_PERIODS, BOUND_STATE, PASSES = 400, 150, 1_000_000  # of the lower bound
STRESS_FACTORS, STRESS_PATHS = 600, 16_384
HINDSIGHT_PATHS = 1_000_000
TRAJECTORY_PERIODS = 5_000_000
SEED = 2**32 - 1
MAGNITUDE = 1e15
DOCUMENT_BYTES = 100 * 2**20
NESTING = 16
HISTORY_BYTES = 512 * 2**20
HISTORY_CELLS = 60_000_000
HISTORY_DAYS = 50 * 366
