"""Delimited text and workbooks, as columns."""
