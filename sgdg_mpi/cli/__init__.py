"""Commands, progress and messages: the only room that prints."""
