"""Every tolerance, with its reason."""

# A window's end may come from arithmetic, such as 0.3/0.1.
WHOLE_STEP = 1e-9
