"""Between text and the formula tree."""
