"""One module for each study, with a function ``run(settings, lab)``."""
