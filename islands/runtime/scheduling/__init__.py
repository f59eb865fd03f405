"""Giving work to a pool of workers, and recovering the work of one that is lost."""
