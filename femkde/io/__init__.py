"""Readers and writers, one file for each family of formats."""
