"""Response rates, indicators, model selection, weights and bias."""
