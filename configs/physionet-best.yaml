# The highest PhysioNet score without the test subjects' data; it rests largely on gaze
data:
  source: physionet
  window: [0.0, 4.0]
  reference: average
model: {name: slowwave}
split: {scheme: subject_kfold, folds: 10}
train:
  augment: {mirror: auto}
