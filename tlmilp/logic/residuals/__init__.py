"""What a formula still asks of a run, once some of the run has happened."""
