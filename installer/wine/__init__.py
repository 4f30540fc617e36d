"""Run and package Tunewright for Windows from Linux, under Wine. Nothing in here enters a package."""
