"""Where islands run: in this process or in Ray actors."""
