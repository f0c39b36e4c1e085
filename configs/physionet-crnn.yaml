# PhysioNet imagined left and right fist, CRNN on the 10x11 mesh with 10-sample windows; wants a GPU
extends: physionet-cnn1d
model: {name: crnn}
