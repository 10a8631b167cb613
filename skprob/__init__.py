"""Probabilistic wind power forecasting for scikit-learn."""
