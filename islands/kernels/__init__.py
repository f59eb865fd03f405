"""Compiled code: random numbers, vector maths, objectives and update rules."""
