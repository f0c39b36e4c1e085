# PhysioNet imagined left and right fist, a narrow CRNN over whole trials at 10 Hz; fits a CPU
extends: physionet-crnn
data:
  resample: 10
  sliding: null
model: {maps: [8, 16, 16], hidden: 64, dropout: 0.2}
train: {epochs: 15, lr: 2.0e-3}
