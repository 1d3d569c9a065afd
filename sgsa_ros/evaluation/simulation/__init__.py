"""Closed-loop runs of a policy on its problem's model."""
