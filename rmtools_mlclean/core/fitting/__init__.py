"""Fitting an observation, under the rules that every route shares."""
