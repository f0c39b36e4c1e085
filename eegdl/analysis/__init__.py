"""What the signal itself shows: spectra, desynchronisation and directed flow."""
