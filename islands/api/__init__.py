"""What users call: ``minimize``, ``Optimizer`` and ``multistart``, and the settings they share."""
