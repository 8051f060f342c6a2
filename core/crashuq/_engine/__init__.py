"""From runs to outputs, and from outputs to a function of the parameters."""
