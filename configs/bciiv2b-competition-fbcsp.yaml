# BCI IV 2b, each subject's sessions 01T-03T against 04E-05E: filter-bank CSP; not measured
data:
  source: bciiv2b
  window: [0.5, 2.5]
  band: [4, 40]
model: {name: fbcsp, filters: 2}
split: {scheme: cross_session, test_sessions: E}
