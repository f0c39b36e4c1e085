# A quick first run on simulated EEG; needs no data
data:
  source: simulated
  subjects: 1-8
  band: [8, 30]
  window: [0.5, 3.5]
  normalize: trial
model: {name: cnn1d}
split: {scheme: subject_kfold, folds: 4}
train: {epochs: 20, lr: 3.0e-3, schedule: cosine}
