"""What the methods are built from. No part knows a method, the termination test or the budget."""
