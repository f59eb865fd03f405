"""Random faults in real runs, each of which is then compared with an undisturbed one."""
