"""Questions beyond one score: comparisons, diagnoses, audits of mechanisms, and the papers' claims."""
