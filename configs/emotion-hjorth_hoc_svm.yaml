# Recordings with one label each (set data.path to a manifest): Hjorth, crossings, mRMR, SVM
data:
  source: files
  window: [0.0, 20.0]  # Each recording is tiled into windows of this length.
model: {name: hjorth_hoc_svm}
split: {scheme: leave_one_subject_out}
