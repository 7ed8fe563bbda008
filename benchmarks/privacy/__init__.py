"""Differentially private synthesis: its errors beside AIM's and MST's, its cost, and an audit."""
