"""Listeners to a run: the progress bar, result files, MLflow and plots."""
