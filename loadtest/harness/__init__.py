"""Runs rows round after round, judges the figures and reports them. Knows no particular row."""
