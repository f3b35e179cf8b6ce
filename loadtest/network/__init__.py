"""Starts the servers under test, and is their clients. Everything stays on loopback."""
