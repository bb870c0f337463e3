"""Importance sampling of class totals and of single terms."""
