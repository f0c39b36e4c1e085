# PhysioNet imagined left and right fist, CNN-2D as published
extends: physionet-cnn1d
model: {name: cnn2d}
