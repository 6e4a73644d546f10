"""How each kind of measure is estimated from paths: means, steady states, quotients and quantiles."""
