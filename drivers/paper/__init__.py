"""Guo and Cheng's tables and figures, computed again."""
