"""Where each sensor is worn, from walking (Vahdatpour et al., 2011). `locator` is the whole story."""
