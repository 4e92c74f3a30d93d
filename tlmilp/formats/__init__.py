"""Problem files, traces, model files and picture files."""
