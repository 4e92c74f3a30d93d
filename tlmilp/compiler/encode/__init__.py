"""From an and/or graph to rows and binaries."""
