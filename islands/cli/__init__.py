"""The ``islands`` command."""
