# Presets for `spstay tune --space`. A parameter is a range {low, high, step, log} or a list of values.
# `default` is laid over the spaces that the methods declare themselves.
default: {}

# The ranges of Kennedy et al., as far as they are known. Their winners often lie on an edge.
paper:
  trackintel:
    radius_m: {low: 50, high: 200, step: 0.1}
    min_duration_min: {low: 5, high: 20, step: 0.5}
    max_gap_min: {low: 30, high: 180, step: 5}
  sspe:
    radius_m: [10, 60, 100]
    lookahead: [1, 2, 3]
    max_gap_min: [15, 480, 4320, 5760]
    min_duration_min: [2, 4, 6]
  hsw:
    radius_m: [50, 100, 200]
    min_duration_min: [5, 10, 15, 20, 25, 30, 50, 100]
  asw:
    radius_m: [50, 100, 200]
    min_duration_min: [5, 10, 25, 50, 100]
    alpha: [0.05, 0.5]
