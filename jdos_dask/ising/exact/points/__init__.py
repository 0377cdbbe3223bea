"""Exact answers at given temperatures and fields, for any couplings and any kind of site."""
