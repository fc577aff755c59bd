"""Each paper's claims, computed afresh. One module a paper, whose `CHECKS` each give some findings."""
