"""Learning pairs with a trained model, and giving a known line its translation."""
