"""Proximal Newton around coordinate descent, for every smooth loss with every penalty."""
