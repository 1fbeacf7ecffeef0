"""Observers of a run, and the results folder that they write."""
