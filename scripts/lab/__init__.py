"""Experiments on the real server. Each prints a table and draws a chart."""
