# OpenNeuro ds003810 (set data.path), by run: Hjorth, crossings, mRMR, SVM, tuned for imagery
extends: openbci-hjorth_hoc_svm
data:
  window: [0.5, 4.0]
  band: [8, 30]
  reference: average
  normalize: trial
  sliding: {length: 1.5, stride: 0.5}
model: {components: csp, log: true, crossings: 4, keep: 0.4, penalty: 30}
