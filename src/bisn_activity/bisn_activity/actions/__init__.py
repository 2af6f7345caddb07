"""Actions, and the fewest nodes that tell them apart (Ghasemzadeh et al., 2009). `model` is the whole story."""
