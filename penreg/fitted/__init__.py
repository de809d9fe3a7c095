"""The record of a fit."""
