"""The step that makes weights meet facts."""
