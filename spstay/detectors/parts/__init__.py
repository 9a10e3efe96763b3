"""Compiled pieces that several kernels share."""
