"""Newton's method, IPOPT and tight integration, which know no Problem."""
