"""scikit-learn estimators over plain array functions."""
