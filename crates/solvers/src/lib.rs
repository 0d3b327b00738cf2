//! The cluster prox, AMA, ISTA, FISTA and projected Newton for joint estimates of layers and their weights.
