"""Rollouts, the reference optimum, reports and plots."""
