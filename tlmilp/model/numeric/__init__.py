"""A problem as arrays: what the compiler, the judge and the search see."""
