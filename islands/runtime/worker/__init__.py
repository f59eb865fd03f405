"""What one worker holds during a run: the objective, and some of the islands."""
