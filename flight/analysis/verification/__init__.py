"""Was h positive throughout? Judged from positions alone."""
