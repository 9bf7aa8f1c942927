"""Runs Shutterwise on emulated computers."""
