"""Bags and tables in, aligned episodes out; bags written."""
