"""`manypath plan`: an algorithm alone, with no network."""
