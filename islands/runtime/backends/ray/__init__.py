"""Islands in Ray actors. Ray itself is imported only once :mod:`.cluster` has prepared for it."""
