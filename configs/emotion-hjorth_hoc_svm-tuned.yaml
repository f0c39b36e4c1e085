# Recordings with one label each (set data.path): Hjorth, crossings, mRMR, SVM, on 8-30 Hz after CSP
extends: emotion-hjorth_hoc_svm
data:
  band: [8, 30]  # Leaves out drift and the mains hum.
  reference: average
  normalize: trial
  sliding: {length: 1.5, stride: 0.5}
model: {components: csp, log: true, crossings: 4, keep: 0.4, penalty: 30}
