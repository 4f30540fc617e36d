"""Builds the frozen application and its installers: python start.py package"""
