"""Zhou and Mareček's experiments, through the service, beside their baselines."""
