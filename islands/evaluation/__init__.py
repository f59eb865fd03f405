"""From a proposed point to its record: calling the objective, the queue, and the evaluators."""
