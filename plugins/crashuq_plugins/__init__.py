"""The built-in methods of crashuq. Reach them by name, through `crashuq.create`; these modules are not public."""
