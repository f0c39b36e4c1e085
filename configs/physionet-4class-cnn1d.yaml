# PhysioNet eyes closed, left fist, right fist and feet, CNN-1D
extends: physionet-cnn1d
data:
  classes: [eyes_closed, left_hand, right_hand, feet]
