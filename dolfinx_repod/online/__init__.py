"""What answers a query: the model, its Gauss-Newton solve and its error estimate."""
