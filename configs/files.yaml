# Your own recordings: add data.path and data.events, as `eegdl inspect PATH` proposes them
data:
  source: files
model:
  name: logpower
split:
  scheme: within_subject
