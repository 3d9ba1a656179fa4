"""Li-Lee as the Dutch and Belgian actuarial societies use it."""
