"""The best verified plan, the bound that no plan beats, and the order in which both are improved."""
