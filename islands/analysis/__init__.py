"""Understanding what a run found, from what it kept. Nothing here calls the objective."""
