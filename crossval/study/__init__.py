"""Plans cells, runs them and stores them; baselines and the regression gate."""
