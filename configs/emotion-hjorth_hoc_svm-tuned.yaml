# Recordings with one label each (set data.path): Hjorth, crossings, mRMR, SVM, on 1-45 Hz
extends: emotion-hjorth_hoc_svm
data:
  band: [1, 45]  # Leaves out drift and the mains hum.
  reference: average
model: {log: true, crossings: 4, keep: 0.4, penalty: 30}
