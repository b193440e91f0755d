"""MLB: splits by logit assignment, from the links' loads."""
