"""Robots with a size, among boxes, polygons and circles, under one spec."""

from tlmilp_robot.domain import RobotDomain

__all__ = ["RobotDomain"]
