"""Snapshots: the files from which a run resumes, and which `load` reads."""
