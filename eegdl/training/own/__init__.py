"""Running Lightning code from outside eegdl as a plain Trainer would."""
