"""Snapshots, diagnostics files, export and plots."""
