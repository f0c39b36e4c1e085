# PhysioNet's five classes, CRNN, tested on unseen subjects; wants a GPU
extends: physionet-5class-cnn1d
model: {name: crnn}
