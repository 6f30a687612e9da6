"""α-Rank: response graphs, sinks and stationary distributions."""
