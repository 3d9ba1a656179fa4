"""The Li-Lee model as the Dutch and Belgian actuarial societies use it."""
