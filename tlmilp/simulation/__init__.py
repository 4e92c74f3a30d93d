"""Running plans and controllers against disturbances."""
