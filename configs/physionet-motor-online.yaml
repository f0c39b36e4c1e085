# As physionet-motor, aligned by the signal up to each decision: a new person needs no calibration
extends: physionet-motor
data: {align: online}
