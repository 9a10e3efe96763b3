# The parameters of Kennedy et al. A value is one number for all datasets, four numbers by noise (0, 10, 25, 50 m)
# or by dropout level, or a grid with a row for each noise and a column for each dropout level.
single_shot:
  tdbscan: {eps: 0.005, min_duration_min: 5}
  sspe:
    radius_m: {by_noise: [10, 60, 100, 100]}
    lookahead: {by_noise: [1, 1, 1, 2]}
    max_gap_min: {by_dropout: [15, 480, 480, 4320]}
    min_duration_min: 6
  hmm_gem: {min_duration_min: 5, self_transition: 0.95}
  hsw: {radius_m: 100, min_duration_min: 10, tolerated_fixes: 0, keep_last: false}
  trackintel: &trackintel
    {radius_m: 50, min_duration_min: 5, max_gap_min: 25, keep_last: true, keep_before_gap: false, merge: true}
  trackintel_filtered: *trackintel
  centroid: {radius_m: 75, min_duration_min: 5, keep_last: false}
  asw: &asw  # The paper has no untuned row.
    radius_m: {by_noise: [50, 50, 100, 200]}
    alpha: {by_noise: [0.05, 0.05, 0.5, 0.5]}
    window_fixes: {grid: [[5, 5, 20, 5], [5, 5, 5, 5], [10, 10, 10, 10], [10, 10, 10, 10]]}
    min_duration_min: 5
    keep_last: false
  hgb: {min_duration_min: 5, part_touching: false}

# The winners of the paper's searches.
tuned:
  tdbscan: {}  # Not published.
  sspe:
    radius_m: {by_noise: [10, 60, 100, 100]}
    lookahead: {by_noise: [1, 1, 1, 3]}
    max_gap_min: {grid: [[15, 480, 4320, 4230], [15, 480, 480, 4320], [15, 480, 480, 5760], [15, 480, 480, 4320]]}
    min_duration_min: {grid: [[2, 4, 4, 6], [4, 6, 6, 6], [6, 6, 6, 6], [6, 6, 6, 6]]}
  trackintel:
    radius_m: {grid: [[66, 66.1, 67.7, 57], [59.5, 60.6, 60.1, 67.9], [137, 135.4, 138.5, 135.2], [200, 200, 200, 200]]}
    min_duration_min: {grid: [[5, 7, 6, 15.5], [6, 16, 15.5, 9.5], [14, 15.5, 17, 7], [19.5, 18.5, 12.5, 14.5]]}
    max_gap_min: {grid: [[125, 180, 180, 180], [130, 180, 180, 180], [30, 180, 180, 180], [170, 180, 175, 180]]}
    keep_last: false
    keep_before_gap: false
    merge: false
  hsw:
    radius_m: {by_noise: [50, 100, 200, 200]}
    min_duration_min: {grid: [[5, 5, 5, 5], [10, 15, 15, 15], [15, 15, 15, 15], [20, 20, 20, 15]]}
    tolerated_fixes: 0
    keep_last: false
  asw: *asw
