"""The season loop, migration plans, topologies and stopping rules."""
