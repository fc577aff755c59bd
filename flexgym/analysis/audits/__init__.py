"""Audits of mechanisms: whether a lie pays against the papers' strategies."""
