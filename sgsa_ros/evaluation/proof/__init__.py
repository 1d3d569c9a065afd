"""Statements about every run, which no simulation could show."""
