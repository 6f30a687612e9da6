"""Games: payoff tables and game trees."""
