"""Paired evaluation, intervals and incentive audits."""
