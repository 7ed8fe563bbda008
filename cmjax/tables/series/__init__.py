"""Rows in the order of time: what orders them, and what their neighbors say of each number."""
