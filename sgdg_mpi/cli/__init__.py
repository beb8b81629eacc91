"""Commands, progress and messages: the only package that prints."""
