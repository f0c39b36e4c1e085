# OpenNeuro ds003810 (set data.path), imagined grasp against rest, by run: CSP and LDA
data:
  source: files
  runs: 1-4  # Run 0 is real movement.
  events: {grasp: OVTK_GDF_Right, rest: OVTK_GDF_Tongue}
  window: [0.5, 2.5]
model: {name: csp_lda}
split: {scheme: within_subject, by: run}
