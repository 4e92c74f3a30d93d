"""Problem files, traces, model files and plots."""
