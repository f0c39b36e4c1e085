# OpenNeuro ds003810 (set data.path), by run: k-NN on sparse codes after CSP, tuned for imagery
extends: openbci-csp_sparse_knn
data:
  window: [0.5, 4.0]
  band: [8, 30]
  reference: average
  normalize: trial
  sliding: {length: 1.5, stride: 0.5}
model:
  band: [8, 30]
  filters: 6
  bins: 31
  log: true
  floor: 1.0
  center: true
  atoms: 8
  nonzero: 4
  coder: lars
  neighbors: 51  # Windows, of which a trial has several.
  distance: cosine
  joint: true
