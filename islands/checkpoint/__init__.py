"""What lets a run outlive its process: snapshots on disk, their identity, and the journal."""
