"""The kinds of worker: this thread, threads, local processes and Ray actors."""
