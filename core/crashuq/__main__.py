"""`python -m crashuq`."""

from crashuq._cli.main import main

main()
