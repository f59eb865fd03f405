"""Where islands run and points are evaluated: here, on threads, in processes or on Ray."""
