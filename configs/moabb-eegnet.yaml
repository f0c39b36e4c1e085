# Any MOABB dataset with EEGNet's untuned defaults: add data.dataset=NAME
data:
  source: moabb
model: {name: eegnet}
split: {scheme: leave_one_subject_out}
