"""Carrying calls, objectives and exceptions between processes."""
