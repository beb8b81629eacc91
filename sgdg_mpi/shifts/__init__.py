"""Exact shifts along one axis, by a distance that depends on another, tile by tile."""
