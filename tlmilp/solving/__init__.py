"""One solve from start to finish: options, threads, the search, and the result with its explanation."""
