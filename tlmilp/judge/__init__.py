"""Replay, worst case and verdict. It shares no arithmetic with the compiler."""
