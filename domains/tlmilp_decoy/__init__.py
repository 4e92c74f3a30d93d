"""Positioning decoys to seduce homing threats, after Wood, Khoo, Michael, Manzie and Shames."""

from tlmilp_decoy.assignment import Pairing, sequential_bottleneck
from tlmilp_decoy.domain import DecoyDomain

__all__ = ["DecoyDomain", "Pairing", "sequential_bottleneck"]
