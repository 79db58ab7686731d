"""Folders of results that appear whole and replace only what they may."""
