"""From a proposed point to its evaluation: calling the objective, the queue, and the evaluators."""
